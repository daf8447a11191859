"""A site's scenarios and reserve, from one forecast and what its meters saw on earlier days.

docs/measurements.md gives the method.
"""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gridballast.formats.faults import Detail, listed
from gridballast.formats.series.intervals import Day
from gridballast.history.errors import AssetKey, Errors, Held, PastDay, past_errors
from gridballast.history.scenarios import (
    ScenarioSettings,
    Spread,
    representatives,
    reserve_around,
    reserve_note,
    scenarios_like,
)
from gridballast_model.request import ScheduleRequest, limits
from gridballast_model.request.fields import Amount, Flag, Fraction, Text
from gridballast_model.request.forecast import RESERVE_FIELDS
from gridballast_model.request.horizon import Horizon
from gridballast_model.request.series import POWER_FIELDS, mean_series
from gridballast_model.result import ScheduleResult

__all__ = ["Learning", "Learnt", "PastDay", "expected", "held_back", "learn"]

_CAUTIOUS_DAYS = 7  # with fewer, the assumed errors are a floor for the reserve
_NEGLIGIBLE_MW = 1e-4
# A scenario must be met in full, so one spike could leave a day with no plan. The reserve has it.
_SCENARIO_TAIL = 0.01


class Learning(ScenarioSettings):
    """How a site learns its scenarios and reserve from its measurements."""

    enabled: Flag | None = None
    """Without it, the site learns once it has a measurement of a load or a renewable source."""
    assumed_load_error: Fraction = 0.1
    """The share of a load that is held as reserve while its history is too short."""
    assumed_renewable_error: Fraction = 0.5
    """The share of a source's power that is held as upward reserve while its history is short."""
    max_renewable_mw: dict[Text, Amount] = Field(default={}, max_length=limits.MAX_ASSETS)
    """The capacity of each renewable source, by id. No learnt scenario passes it."""


@dataclass(frozen=True)
class Learnt:
    """What to put into a forecast, and what to tell the user."""

    parts: dict[str, Any]
    """Any of `scenarios`, `reserve_up_mw` and `reserve_down_mw`, as plain data."""
    notes: list[str]


def expected(scenarios: Sequence[Mapping[str, Any]]) -> dict[AssetKey, list[float]]:
    """Each asset's mean over a forecast's scenarios, which are plain data."""
    assets = ((field, name) for field in POWER_FIELDS for name in scenarios[0].get(field, ()))
    return {asset: mean_series(scenarios, *asset) for asset in assets}


def held_back(request: ScheduleRequest, result: ScheduleResult) -> Held:
    """Where a plan curtails a source or sheds a load, in any of its scenarios."""
    found: dict[AssetKey, dict[int, tuple[float, float]]] = {}
    if result.dispatch is None:
        return found
    for scenario in request.forecast.scenarios:
        plan = result.dispatch.scenarios[scenario.id]
        cuts = {("renewable_mw", name): one.curtailed_mw for name, one in plan.renewables.items()}
        cuts |= {("load_mw", name): shed for name, shed in plan.shed_mw.items()}
        for (field, name), cut in cuts.items():
            for slot in (slot for slot, mw in enumerate(cut) if mw > _NEGLIGIBLE_MW):
                start = int(request.horizon.slot_start(slot).timestamp())
                mw = getattr(scenario, field)[name][slot] - cut[slot]
                least, most = found.setdefault((field, name), {}).get(start, (mw, mw))
                found[field, name][start] = min(least, mw), max(most, mw)
    return found


def learn(
    forecast: Mapping[str, Any],
    horizon: Horizon,
    zone: dt.tzinfo,
    past: Iterable[PastDay],
    made_at: dt.datetime,
    settings: Learning,
    *,
    keep_scenarios: bool = False,
) -> Learnt:
    """What a valid forecast lacks: scenarios if it has only one, and each end of the reserve.

    `forecast` is plain data that covers `horizon`, which may be any slots. Of `past`, only the
    days that were over at `made_at`, and before the horizon's own day, are used.
    """
    scenarios, notes = forecast["scenarios"], list[str]()
    ends = [name for name in RESERVE_FIELDS if settings.reserve and forecast.get(name) is None]
    wants_scenarios = len(scenarios) == 1 and not keep_scenarios
    if not (told := expected(scenarios)) or not (ends or wants_scenarios):
        return Learnt({}, [])
    today = min(horizon.start, made_at).astimezone(zone).date()
    recent = (one for one in past if 0 < (today - one.date).days <= settings.days)
    days = [(Day(one.date, zone, horizon.step_minutes), one) for one in recent]
    errors = past_errors(list(told), sorted(days, key=lambda day: day[1].date), notes.append)

    starts = (horizon.slot_start(slot).astimezone(zone) for slot in range(horizon.steps))
    slots = [(60 * start.hour + start.minute) // horizon.step_minutes for start in starts]
    spreads = [_spread(asset, values, errors, slots, settings) for asset, values in told.items()]
    parts: dict[str, Any] = {}
    if wants_scenarios and errors.dates:
        parts["scenarios"] = scenarios = _scenarios(spreads, errors, slots, settings.count)
    if ends:
        reserve = _reserve(scenarios, spreads, len(errors.dates), settings)
        parts |= {name: reserve[name] for name in ends}
    return Learnt(parts, _summary(parts, told, errors, settings) + notes)


def _spread(
    asset: AssetKey, values: list[float], errors: Errors, slots: list[int], settings: Learning
) -> Spread:
    (field, name), own = asset, errors.by_asset.get(asset)
    is_load = field == "load_mw"
    return Spread(
        field,
        name,
        values,
        None if own is None else own[:, slots],
        None if is_load else settings.max_renewable_mw.get(name),
        is_load and (asset in errors.feeding_in or min(values) < 0),
    )


def _scenarios(
    spreads: Sequence[Spread], errors: Errors, slots: list[int], count: int
) -> list[dict[str, Any]]:
    """Chosen by whole days, so that a plan and its look-ahead have the same ones."""
    usual = {
        asset: own.clip(*np.quantile(own, [_SCENARIO_TAIL, 1 - _SCENARIO_TAIL]))
        for asset, own in errors.by_asset.items()
    }
    chosen = representatives(np.concatenate(list(usual.values()), axis=1), count)
    clipped = [
        one if one.errors is None else replace(one, errors=usual[one.field, one.id][:, slots])
        for one in spreads
    ]
    return scenarios_like(clipped, errors.dates, chosen)


def _reserve(
    scenarios: Sequence[Mapping[str, Any]], spreads: Sequence[Spread], days: int, settings: Learning
) -> dict[str, list[float]]:
    mean = expected(scenarios)

    def assumed(among: Iterable[Spread], end: str) -> Any:
        # Extra wind or sun can be curtailed, so no reserve is assumed against it.
        lost = settings.assumed_renewable_error if end == "reserve_up_mw" else 0
        shares = {"load_mw": settings.assumed_load_error, "renewable_mw": lost}
        return sum(shares[one.field] * np.abs(mean[one.field, one.id]) for one in among)

    learnt = reserve_around(scenarios, spreads, settings.reserve_quantile) if days else {}
    reserve = {}
    for end in RESERVE_FIELDS:
        held = np.add(learnt.get(end, 0), assumed((s for s in spreads if s.errors is None), end))
        if days < _CAUTIOUS_DAYS:
            held = np.maximum(held, assumed(spreads, end))
        reserve[end] = [round(float(mw), 6) for mw in held]
    return reserve


def _is_exact(errors: NDArray[np.float64]) -> bool:
    return bool(np.abs(errors).max() < _NEGLIGIBLE_MW)


def _summary(
    parts: Mapping[str, Any], assets: Iterable[AssetKey], errors: Errors, settings: Learning
) -> list[str]:
    dates, has_reserve = errors.dates, parts.keys() & set(RESERVE_FIELDS)
    floor = (
        f"{100 * settings.assumed_load_error:g}% of the load and, upwards, "
        f"{100 * settings.assumed_renewable_error:g}% of the renewable power"
    )
    if not dates:
        short = "The history is too short to learn from: 2 whole days with a forecast are needed."
        return [f"{short} The reserve is assumed to be {floor}." if has_reserve else short]
    what = [f"{len(part)} scenarios" if n == "scenarios" else n for n, part in parts.items()]
    said = [
        f"Learnt {', '.join(what)} from the forecasts and measurements of "
        f"{listed(('.'.join(asset) for asset in errors.by_asset), 5)} "
        f"on {len(dates)} days from {dates[0]} to {dates[-1]}."
    ]
    if has_reserve:
        how = reserve_note(len(dates), settings.reserve_quantile)
        if not isinstance(how, Detail):
            said.append(f"{how[0].upper()}{how[1:]}.")
        if len(dates) < _CAUTIOUS_DAYS:
            said.append(f"Until there are {_CAUTIOUS_DAYS} days, the reserve is at least {floor}.")
        if exact := [".".join(key) for key, own in errors.by_asset.items() if _is_exact(own)]:
            said.append(
                f"The measurements of {listed(exact, 5)} equal their forecasts, so they call for "
                "no reserve. Check that those forecasts were made beforehand."
            )
    if unlearnt := [".".join(asset) for asset in assets if asset not in errors.by_asset]:
        added = f" For these, the reserve takes {floor}." if has_reserve else ""
        said.append(f"The history of {listed(unlearnt, 5)} is too short to learn from.{added}")
    return said
