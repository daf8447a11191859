"""What a run cost and how secure it was, by the same rules for every run."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from gridballast.replay.flows import Flows
from gridballast.replay.history import RealDay
from gridballast.replay.judge import Verdict
from gridballast.replay.records import Figures, Run, Saving, SlotFigures
from gridballast_model.request import ScheduleRequest

Tally = defaultdict[str, float]
"""Sums under the names of `Figures`."""


@dataclass(frozen=True)
class Prices:
    """For energy that is not bought within the replay, per MWh."""

    missed: float
    left_over: float

    @classmethod
    def of(cls, days: Sequence[RealDay]) -> Self:
        """Unless the site prices it, missed energy costs so much that missing it never saves."""
        site = days[0].expected
        bought = [price for day in days for price in day.expected.forecast.price_per_mwh]
        made = [group.energy_cost_per_mwh for group in site.microgrid.generators]
        kinds = (site.charging.vehicle, *site.charging.vehicle_types)
        dearest = max(0, *bought, *made) / min(kind.charge_efficiency for kind in kinds)
        own = site.charging.shortfall_cost_per_mwh
        # A site that may not import has a price that means nothing.
        usual = bought if site.microgrid.grid.max_import_mw or not made else made
        return cls(dearest if own is None else own, max(statistics.fmean(usual), 0))


def add_flows(tally: Tally, request: ScheduleRequest, flows: Flows) -> None:
    """The energy and the running costs. `request` is that of the whole day."""
    for name, mw in (
        ("load", flows.load_mw),
        ("shed", sum(flows.shed_mw.values())),
        ("charged", flows.charging_mw),
        ("cut", flows.cut_mw),
        ("import", max(flows.import_mw, 0)),
        ("export", max(-flows.import_mw, 0)),
        ("generated", sum(flows.output_mw.values())),
        ("renewable", flows.renewable_mw),
        ("curtailed", flows.curtailed_mw),
    ):
        tally[f"{name}_mwh"] += mw * flows.hours
    tally["operating_cost"] += _cost_per_h(request, flows) * flows.hours


def _cost_per_h(request: ScheduleRequest, flows: Flows) -> float:
    microgrid, forecast = request.microgrid, request.forecast
    sold = forecast.export_price_per_mwh if flows.import_mw < 0 else None
    cost = flows.import_mw * (sold or forecast.price_per_mwh)[flows.slot] + flows.vehicle_wear_per_h
    for group in microgrid.generators:
        cost += flows.output_mw[group.id] * group.energy_cost_per_mwh
        cost += flows.units_on[group.id] * group.no_load_cost_per_h
    for load in microgrid.loads:
        cost += flows.shed_mw[load.id] * (load.shedding_cost_per_mwh or 0)
        if load.armed_shedding:
            cost += flows.armed_mw[load.id] * load.armed_shedding.cost_per_mwh
    for battery in microgrid.batteries:
        cost += max(-flows.battery_mw[battery.id], 0) * battery.wear_cost_per_mwh
    return cost


def slot_figures(
    day: RealDay, tally: Tally, judged: Sequence[tuple[Flows, Verdict]]
) -> SlotFigures:
    """From the parts of one slot."""
    flows, verdicts = zip(*judged, strict=True)
    worst = {
        name: max(getattr(verdict, name) for verdict in verdicts)
        for name in ("rocof_hz_per_s", "nadir_deviation_hz", "steady_deviation_hz")
    }
    broken = list(dict.fromkeys(name for verdict in verdicts for name in verdict.broken))
    insecure_h = sum(part.hours for part, verdict in judged if verdict.broken)
    counts = {"slots": 1, "insecure_slots": int(bool(broken)), "insecure_h": insecure_h}
    return SlotFigures(
        **_rounded(tally | counts),
        **{
            name: round(value, 6) if math.isfinite(value) else None for name, value in worst.items()
        },
        start=day.day.local(day.day.slots[flows[0].slot]).isoformat(),
        broken=broken,
        units_on=max(sum(part.units_on.values()) for part in flows),
        plugged=max(part.plugged for part in flows),
        queue=max(part.queue for part in flows),
    )


def summed(parts: Iterable[Figures]) -> dict[str, Any]:
    """The fields of `Figures`."""
    listed = list(parts)
    return _rounded({name: sum(getattr(p, name) for p in listed) for name in Figures.model_fields})


def _rounded(sums: Mapping[str, float]) -> dict[str, Any]:
    return {name: round(value, 6) + 0 for name, value in sums.items()}


def saving(ours: Run, theirs: Run) -> Saving:
    """Each share is of the other run's figure."""

    def share(less: float, whole: float) -> float | None:
        return less / abs(whole) if abs(whole) > 1e-6 else None

    cost, objective = theirs.cost - ours.cost, theirs.objective - ours.objective
    return Saving(
        cost=cost,
        cost_share=share(cost, theirs.cost),
        objective=objective,
        objective_share=share(objective, theirs.objective),
    )
