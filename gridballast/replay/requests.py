"""The request for a day, from the state that the site is really in as it begins."""

from collections import Counter
from typing import Any

from gridballast.formats.faults import validated
from gridballast.formats.series.bookings import moment_at
from gridballast.formats.series.intervals import Day
from gridballast.operation.carry_over import NOTHING_CARRIED, starting_from
from gridballast.operation.state import State
from gridballast.replay.fleet import Car, Fleet
from gridballast.replay.history import RealDay
from gridballast.replay.plant import Plant
from gridballast.site_files.site import SiteFile
from gridballast_model.request import ScheduleRequest, parse_request
from gridballast_model.request.forecast import Forecast
from gridballast_model.request.stand_in import look_ahead_for
from gridballast_model.request.visits import Visit
from gridballast_model.request.weekly import WeeklyVisit

Document = dict[str, Any]

_SOC_STEP = 0.02  # each state of charge is a fleet of its own in a plan, so near ones are merged
_FAR_DEARER = 100


def starting_day(site: SiteFile, real: RealDay, plant: Plant, fleet: Fleet) -> Document:
    """The forecast's day, with the units, batteries and vehicles that are really there."""
    day, stations = real.day, {}
    for name, court in fleet.forecourts.items():
        passing = [car for car in court.plugged.values() if not car.came.leaves_at]
        queue = sum(not car.came.leaves_at for car in court.queue)
        stations[name] = {"plugged": _plugged(passing, day), "queue": queue}
    state = validated(State, plant.state() | {"stations": stations})
    document = real.expected.model_dump()
    document |= starting_from(site.microgrid, site.charging, NOTHING_CARRIED, state)
    staying = [_visit(car, day) for car in fleet.plugged() if car.came.leaves_at]
    coming = [v for v in real.expected.forecast.visits if v.arrives_at.timestamp() >= day.start]
    document["forecast"]["visits"] = [v.model_dump() for v in (*coming, *merged(staying))]
    return document


def _plugged(cars: list[Car], day: Day) -> list[dict[str, Any]]:
    groups: dict[tuple[str | None, int, int], list[Car]] = {}
    for car in cars:
        slots_left = (car.due_at - day.start) // (60 * day.step_minutes)
        key = car.came.vehicle_type, round(car.store.soc / _SOC_STEP), slots_left
        groups.setdefault(key, []).append(car)
    return [
        {
            "vehicles": len(group),
            "soc": round(sum(car.store.soc for car in group) / len(group), 6),
            "leaves_within_h": (min(car.due_at for car in group) - day.start) / 3600,
            "vehicle_type": kind,
        }
        for (kind, _, _), group in groups.items()
    ]


def _visit(car: Car, day: Day) -> Visit:
    return Visit(
        id=car.came.visit_id,
        station=car.pairing.station.id,
        vehicles=1,
        soc=round(car.store.soc, 6),
        target_soc=car.target_soc,
        vehicle_type=car.came.vehicle_type,
        arrives_at=moment_at(car.came.at, day.zone),
        leaves_at=moment_at(car.due_at, day.zone),
    )


def merged(visits: list[Visit]) -> list[Visit]:
    """Single vehicles that are alike, as one visit."""
    return [visit.model_copy(update={"vehicles": n}) for visit, n in Counter(visits).items()]


def looking_ahead(
    document: Document, site: SiteFile, day: Day, following: Document, weekly: list[WeeklyVisit]
) -> ScheduleRequest:
    """With the site's look-ahead. The day's own hours stand in for what `following` lacks."""
    request = parse_request(document)
    own: Forecast = request.forecast
    ahead = look_ahead_for(request.horizon, day.zone, site.look_ahead_h, own, following, weekly)
    return parse_request(document | {"look_ahead": ahead}) if ahead else request


def relaxed(request: ScheduleRequest, price_per_mwh: float) -> ScheduleRequest:
    """One in which, as a last resort, drivers go short or are refused and batteries end low."""
    document, dear = request.model_dump(), min(_FAR_DEARER * max(price_per_mwh, 1), 1e9)
    charging = document["charging"]
    if charging["shortfall_cost_per_mwh"] is None:
        charging["shortfall_cost_per_mwh"] = dear
    for station in charging["stations"]:
        if station["turn_away_cost"] is None:
            station["turn_away_cost"] = min(dear * charging["vehicle"]["battery_kwh"] / 1000, 1e9)
    for battery in document["microgrid"]["batteries"]:
        battery["min_soc_at_end"] = min(battery["min_soc"], battery["soc_at_start"])
    return parse_request(document)
