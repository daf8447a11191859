"""Filling what a measurement leaves out from what a site has reported before."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from gridballast.operation.measured_visits import as_measured
from gridballast.operation.measurement import Measurement
from gridballast.operation.now.prepared import PreparedPlan
from gridballast.operation.quantities import VISITS, nested, path_of, quantities
from gridballast.operation.state import VisitState
from gridballast.operation.stays import Stay
from gridballast_model.request import InvalidInput

_SOC_HOLDS = dt.timedelta(hours=1)


def recalled(
    plan: PreparedPlan,
    given: Measurement,
    stored: Mapping[str, tuple[dt.datetime, Any]],
    sessions: Measurement,
    fresh: dt.datetime,
) -> tuple[Measurement, list[str]]:
    """The measurement with the rest, and the names of what was added.

    `stored` has each quantity's newest time and value. Most count only from `fresh` on.
    """
    own, charging = quantities(given), quantities(sessions)
    known = _still_true(plan, given.at, stored, fresh)
    known |= {name: (given.at, value) for name, value in own.items()}
    values = _with_latest_units(plan, known)
    # Sessions know best who is there, but a meter knows best what they draw.
    values = charging | values | {n: v for n, v in charging.items() if n.startswith("state.")} | own
    for station, state in given.state.stations.items():
        if state.plugged is not None and f"station_mw.{station}" not in known:
            values.pop(f"station_mw.{station}", None)
    if VISITS in own:
        named = {entry.id or entry.index for entry in given.state.visits}
        visits = plan.request.forecast.visits
        values[VISITS] = own[VISITS] + [
            entry
            for entry in charging.get(VISITS, [])
            if not {entry["index"], visits[entry["index"]].id} & named
        ]
    filled = Measurement.model_validate(nested(values) | {"at": given.at})
    return filled, sorted(values.keys() - own.keys())


def without_absent(
    plan: PreparedPlan, given: Measurement, reports: Sequence[Measurement]
) -> Measurement:
    """Visits stay away once they are reported gone. `reports` are oldest first."""
    booked = [Stay(visit, index) for index, visit in enumerate(plan.request.forecast.visits)]
    last: dict[int | None, str | None] = {}
    for report in reports:
        for entry in report.state.visits:
            named = [stay for stay in booked if stay.index == entry.index or _has_id(stay, entry)]
            with suppress(InvalidInput):  # It may be of a visit that this plan does not have.
                stays = as_measured(named, [entry], report.at)
                last |= {stay.index: entry.status for stay in stays if stay.report}
    absent = [
        VisitState(index=stay.index, status="left")
        for stay in booked
        if last.get(stay.index) in ("left", "no_show")
        and not any(own.index == stay.index or _has_id(stay, own) for own in given.state.visits)
    ]
    state = given.state.model_copy(update={"visits": given.state.visits + absent})
    return given.model_copy(update={"state": state})


def _has_id(stay: Stay, entry: VisitState) -> bool:
    return entry.id is not None and entry.id == stay.visit.id


def _still_true(
    plan: PreparedPlan,
    at: dt.datetime,
    stored: Mapping[str, tuple[dt.datetime, Any]],
    fresh: dt.datetime,
) -> dict[str, tuple[dt.datetime, Any]]:
    horizon = plan.request.horizon

    def counts(name: str, time: dt.datetime, value: Any) -> bool:
        if name == VISITS:  # An index is one of that plan's.
            return time >= max(fresh, horizon.start)
        field = path_of(name)[-1] if name.startswith("state.generators.") else None
        # A count of units holds for its slot, and a trip until it is taken back.
        if field == "units_on" and time >= horizon.slot_start(plan.when(at).slot):
            return True
        return (
            field == "units_tripped" or time >= fresh or _still_short(plan, at, name, time, value)
        )

    return {name: entry for name, entry in stored.items() if counts(name, *entry)}


def _still_short(
    plan: PreparedPlan, at: dt.datetime, name: str, time: dt.datetime, value: Any
) -> bool:
    """Whether an older report had less than the plan has. Silence does not make up for that."""
    request, scenario, when = plan.request, plan.scenarios[0].id, plan.when(at)
    since = min(math.floor(request.horizon.slots_until(time)), when.slot)
    match path_of(name):
        case ("state", "generators", group, "units_on") if since >= 0:
            planned = plan.dispatch[scenario].generators[group].units_on[since : when.slot + 1]
            return len(set(planned)) == 1 and bool(value < planned[0])
        case ("state", "batteries", battery_id, "soc") if at - time <= _SOC_HOLDS:
            battery = next(each for each in request.microgrid.batteries if each.id == battery_id)
            return bool(value < plan.soc(scenario, battery, when))
    return False


def _with_latest_units(
    plan: PreparedPlan, known: Mapping[str, tuple[dt.datetime, Any]]
) -> dict[str, Any]:
    """A trip outdates the count of units before it, and either outdates the output."""
    values = {name: value for name, (_, value) in known.items()}
    for group in plan.request.microgrid.generators:
        on, tripped, output = (
            f"state.generators.{group.id}.{field}"
            for field in ("units_on", "units_tripped", "output_mw")
        )
        changes = [known[name][0] for name in (on, tripped) if name in known]
        if output in known and any(known[output][0] < time for time in changes):
            del values[output]
        if on in known and tripped in known and known[on][0] < known[tripped][0]:
            values[on] = max(values[on] - values[tripped], 0)
    return values
