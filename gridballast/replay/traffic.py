"""Where each station's real vehicles are taken from."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from gridballast.formats.faults import fault, within
from gridballast.replay import arrivals as vehicles
from gridballast.replay.arrivals import Arrival, chance
from gridballast.replay.logs import sessions_of
from gridballast.site_files.site import SiteFile
from gridballast.site_files.sources import Sources, as_source
from gridballast.site_files.visits import fill_visits
from gridballast_model.request import limits
from gridballast_model.request.charging import Station
from gridballast_model.request.forecast import Forecast
from gridballast_model.request.stays import passing_mix
from gridballast_model.request.vehicle_faults import booking_faults
from gridballast_model.request.visits import Visit
from gridballast_model.rules.rounding import whole_vehicles

_Count = Callable[[str, str], None]
_MOST_A_DAY = 40 * limits.MAX_VISITS  # each is followed by itself


def real_arrivals(
    site: SiteFile, forecast: Forecast, sources: Sources, seed: int, count: _Count
) -> list[Arrival]:
    """All of a day's, in order of time. `count` hears of each series where it came from."""
    found, day, visits = list[Arrival](), sources.day, _real_visits(site, sources)
    for station in site.charging.stations:
        if station.id in site.actuals.sessions:
            found += _logged(site, station, forecast, sources, seed) or []
            count(f"vehicles.{station.id}", "measured")
            continue
        listed = forecast.visits if visits is None else visits
        if own := [visit for visit in listed if visit.station == station.id]:
            is_drawn = visits is None and any(visit.no_show_probability for visit in own)
            draws = chance(seed, day, f"visits.{station.id}") if is_drawn else None
            found += vehicles.visiting(own, day, draws)
            origin = "random" if is_drawn else "as_forecast" if visits is None else "measured"
            count(f"visits.{station.id}", origin)
        if station.id in forecast.arrivals:
            origin, passing = _passing(site, station, forecast, sources, seed)
            found += passing
            count(f"vehicles.{station.id}", origin)
    # Shuffled, so that no station always has the first pick of a slot's room.
    order = chance(seed, day, "order").permutation(len(found))
    return sorted((found[n] for n in order), key=lambda one: (one.at, not one.booked))


def real_counts(given: Any, station: str, sources: Sources) -> list[int]:
    """The passing vehicles that came to a station in each slot of the sources' day."""
    place, slots = f"actuals.arrivals.{station}", len(sources.day.slots)
    with within(place, ": "):
        values = sources.values(given, "count", place)
        is_series = isinstance(values, list) and len(values) == slots
        if not is_series or not all(type(n) in (int, float) and 0 <= n < 1e9 for n in values):
            raise fault("", f"must give a count of 0 or more for each of the {slots} slots")
    return whole_vehicles(values)


def _real_visits(site: SiteFile, sources: Sources) -> list[Visit] | None:
    if site.actuals.visits is None:
        return None
    place, holder = "actuals.visits", {"visits": copy.deepcopy(site.actuals.visits)}
    if not isinstance(holder["visits"], str | dict | list):
        raise fault(place, "must be a file of bookings, or a list")
    fill_visits(holder, [], sources, place)
    visits = [Visit.model_validate(visit) for visit in holder["visits"]]
    for path, cause in (f for one in visits for f in booking_faults((), site.charging, one)):
        raise fault(".".join(map(str, (place, *path))), cause)
    return visits


def _passing(
    site: SiteFile, station: Station, forecast: Forecast, sources: Sources, seed: int
) -> tuple[str, Iterator[Arrival] | list[Arrival]]:
    expected, draws = forecast.arrivals[station.id], chance(seed, sources.day, station.id)
    if station.id in site.actuals.arrivals:
        origin = "measured"
        counts = real_counts(site.actuals.arrivals[station.id], station.id, sources)
    elif (came := _logged(site, station, forecast, sources, seed)) is not None:
        return "measured", came
    else:
        origin = "random" if any(expected.error_std or ()) else "as_forecast"
        counts = vehicles.random_counts(expected, site.charging, draws)
    if sum(counts) > _MOST_A_DAY:
        cause = f"{sum(counts):,} vehicles come, and a replay follows {_MOST_A_DAY:,} a day at most"
        raise fault(f"arrivals.{station.id}", cause)
    return origin, vehicles.counted(counts, station, site.charging, forecast, sources.day, draws)


def _logged(
    site: SiteFile, station: Station, forecast: Forecast, sources: Sources, seed: int
) -> list[Arrival] | None:
    """From the log under `actuals`, which must cover the day, or else from the forecast's."""
    day, place = sources.day, f"actuals.sessions.{station.id}"
    given = site.actuals.sessions.get(station.id)
    if is_optional := station.id not in site.actuals.sessions:
        place = f"forecast.arrivals.{station.id}.history"
        own = (site.forecast or {}).get("arrivals", {}).get(station.id, {})
        given = as_source(own.get("history"))
        if given is None or given.get("scale", 1) != 1:  # a scaled log is of another station
            return None
    is_passing = station.id in forecast.arrivals
    with_ends = site.actuals.stays == "logged" or not is_passing
    with within(place, ": "):
        sessions, covered = sessions_of(given, station.id, sources, place, with_ends=with_ends)
        if day.date not in covered and not is_optional:
            cause = f"has no session on that day. It runs from {covered[0]} to {covered[-1]}"
            raise fault("", f"the log {cause}")
    if day.date not in covered:
        sources.notes(place)("on days that the log does not cover, arrivals are drawn at random")
        return None
    mix, draws = passing_mix(site.charging, station, forecast), chance(seed, day, station.id)
    came = vehicles.logged(sessions, mix, day, draws, sources.notes(place))
    return [replace(one, booked=not is_passing and one.leaves_at is not None) for one in came]
