"""Vehicles that were seen at one time, as a plan has them at another."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridballast.operation.state import VisitState
from gridballast_model.request import ScheduleRequest, limits
from gridballast_model.request.charging import PluggedVehicles, Station
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import Cohort

_MOMENT_H = 1e-6


def change(times: Sequence[float], levels: Sequence[float], since: float, until: float) -> float:
    """By how much a level that runs straight between these points changes between two times."""
    before, after = np.interp([since, until], times, levels)
    return float(after - before)


def shifted(soc: float, by: float, low: float, high: float) -> float:
    """A state of charge after a change, which stops at a limit that it has not already passed."""
    return min(max(round(soc + by, 9), min(low, soc)), max(high, soc)) if by else soc


def _gain(cohorts: Sequence[Cohort], since: float, until: float, vehicles: int = 0) -> float:
    """The planned gain in state of charge, shared among at least this many vehicles."""
    total = 0.0
    for cohort in cohorts:
        times = [float(cohort.slot + age) for age in range(len(cohort.soc) + 1)]
        times[0] += 1 - cohort.first_slot_share
        if len(cohort.soc) == cohort.stay_slots:
            times[-1] -= 1 - cohort.last_slot_share
        total += cohort.vehicles * change(times, [cohort.arrival_soc, *cohort.soc], since, until)
    return total / max(sum(cohort.vehicles for cohort in cohorts), vehicles, 1)


def still_there(groups: Sequence[PluggedVehicles], after_h: float) -> list[PluggedVehicles]:
    """Without the groups that had to leave within this time of the start."""
    return [each for each in groups if (each.leaves_within_h or np.inf) > after_h + _MOMENT_H]


def moved(
    request: ScheduleRequest,
    result: ScheduleResult,
    station: Station,
    seen: tuple[dt.datetime, Sequence[PluggedVehicles]],
    moment: dt.datetime,
) -> list[PluggedVehicles]:
    """The passing vehicles that were seen at a station, at an earlier or later moment.

    They are taken to share the power that the plan gives its own.
    """
    (at, groups), horizon = seen, request.horizon
    since, until = horizon.slots_until(at), horizon.slots_until(moment)
    cohorts = (result.stations or {})[station.id].cohorts
    there = [c for c in cohorts if c.visit is None and 0 <= since - c.slot < c.stay_slots]
    gain, later = _gain(there, since, until, sum(each.vehicles for each in groups)), []
    for group in groups:
        kind, left_h = request.charging.vehicle_of(group.vehicle_type), group.leaves_within_h
        if left_h is not None:
            left_h = min(round(left_h - (until - since) * horizon.step_h, 9), limits.MAX_STAY_H)
        if left_h is None or left_h > 0:
            soc = shifted(group.soc, gain, kind.min_soc, kind.departure_soc)
            later.append(group.model_copy(update={"soc": soc, "leaves_within_h": left_h}))
    return later


def visit_at(
    request: ScheduleRequest,
    result: ScheduleResult,
    report: VisitState,
    at: dt.datetime,
    moment: dt.datetime,
) -> VisitState:
    """A report that was made at one time, with the state of charge of another."""
    named = {
        index: visit
        for index, visit in enumerate(request.forecast.visits)
        if (index == report.index if report.id is None else visit.id == report.id)
        and at < visit.leaves_at
        and visit.arrives_at < max(at, moment)
    }
    if report.soc is None or not named or (report.arrives_at and report.arrives_at > at):
        return report
    cohorts = [c for plan in (result.stations or {}).values() for c in plan.cohorts]
    # What has only just come had no charge before that.
    moment = max(moment, report.arrives_at or moment)
    since, until = request.horizon.slots_until(at), request.horizon.slots_until(moment)
    gain = _gain([cohort for cohort in cohorts if cohort.visit in named], since, until)
    visit = next(iter(named.values()))
    kind = request.charging.vehicle_of(visit.vehicle_type)
    target = report.target_soc or visit.target_soc or kind.departure_soc
    return report.model_copy(update={"soc": shifted(report.soc, gain, kind.min_soc, target)})


def with_first_slot(
    arrivals: dict[str, Any], own: float, earlier: dict[str, Any] | None, slot: int, late: float
) -> dict[str, Any]:
    """A station's forecast whose first slot has shares of its `own` arrivals and of `late` ones.

    Those were due in this slot of an earlier forecast.
    """

    def first(series: list[float], before: list[float] | None) -> list[float]:
        return [own * series[0] + (late * before[slot] if before else 0), *series[1:]]

    old = earlier or {}
    errors = [name for name in ("error_std", "error_mean") if arrivals.get(name)]
    arrivals = arrivals | {name: first(arrivals[name], old.get(name)) for name in errors}
    if traffic := arrivals.get("traffic"):
        before = (old.get("traffic") or {}).get("passing_vehicles")
        passing = first(traffic["passing_vehicles"], before)
        return arrivals | {"traffic": traffic | {"passing_vehicles": passing}}
    counts = first(arrivals["vehicles"], old.get("vehicles"))
    return arrivals | {"vehicles": [round(count) for count in counts]}
