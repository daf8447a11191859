"""Each day's plan, for each way of running the site."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gridballast.replay import requests, yardsticks
from gridballast.replay.control import Plan
from gridballast.replay.fleet import Fleet
from gridballast.replay.history import RealDay
from gridballast.replay.plant import Plant
from gridballast.replay.records import Policy
from gridballast.site_files.site import SiteFile
from gridballast_model.request import InvalidInput, ScheduleRequest
from gridballast_model.request.stand_in import look_ahead_steps
from gridballast_model.result import ScheduleResult

Solve = Callable[[ScheduleRequest], ScheduleResult]


@dataclass(frozen=True)
class Planned:
    """A plan if there is one, and why it is not the one that was asked for."""

    kind: Literal["secure", "relaxed", "none"]
    plan: Plan | None
    why: str = ""


def day_request(
    policy: Policy,
    site: SiteFile,
    real: RealDay,
    tomorrow: RealDay | None,
    plant: Plant,
    fleet: Fleet,
) -> ScheduleRequest:
    """Only `foresight` sees the day's actuals, or anything of the next day but its bookings."""
    document, day = requests.starting_day(site, real, plant, fleet), real.day
    if policy == "on_arrival":
        document = yardsticks.as_loads(document, real, fleet, real.reserve_quantile)
        return requests.looking_ahead(document, site, day, {}, [])
    horizon, weekly = real.expected.horizon, site.weekly_visits
    following: requests.Document = {}
    if real.later_visits is not None:
        following["visits"] = [visit.model_dump() for visit in real.later_visits]
    if policy == "foresight":
        visits = document["forecast"]["visits"]
        there = [visit for visit in visits if visit["arrives_at"].timestamp() < day.start]
        held = {n: [c.due_at for c in f.plugged.values()] for n, f in fleet.forecourts.items()}
        document["forecast"] = yardsticks.foreseen(real, held)
        document["forecast"]["visits"] += there
        document["options"]["risk"]["method"] = "none"
        if tomorrow is not None:
            following, weekly = yardsticks.foreseen(tomorrow, {}), []
    if "visits" in following:
        end = horizon.slot_start(
            horizon.steps + look_ahead_steps(horizon, day.zone, site.look_ahead_h)
        )
        following["visits"] = [visit for visit in following["visits"] if visit["arrives_at"] < end]
    return requests.looking_ahead(document, site, day, following, weekly)


def planned(
    make: Callable[[], ScheduleRequest], solve: Solve, price_per_mwh: float, first_slot: int = 0
) -> Planned:
    """Plan as asked, or else with less promised to drivers. A replay goes on even with no plan."""
    try:
        request = make()
    except InvalidInput as error:
        return Planned("none", None, f"the request is invalid: {error.faults[0]}")
    result = solve(request)
    if result.status == "succeeded":
        return Planned("secure", Plan(request, result, first_slot))
    why = result.diagnosis.summary if result.diagnosis else result.error or result.status
    if (
        result.status == "infeasible"
        and (eased := requests.relaxed(request, price_per_mwh)) != request
    ):
        result = solve(eased)
        if result.status == "succeeded":
            return Planned("relaxed", Plan(eased, result, first_slot), why)
    return Planned("none", None, why)
