"""The vehicles that really come: from a log or from counts, or else drawn at random."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gridballast.formats.faults import Note
from gridballast.formats.series.bookings import socs_for
from gridballast.formats.series.intervals import Day
from gridballast.formats.series.sessions import Session
from gridballast_model.request import ScheduleRequest, limits
from gridballast_model.request.charging import ChargingNetwork, Station
from gridballast_model.request.forecast import Arrivals, Forecast
from gridballast_model.request.stays import Pairing, passing_mix
from gridballast_model.request.visits import Visit
from gridballast_model.rules.arrivals import arriving_vehicles

TICK_S = 300
"""Vehicles come and go at whole multiples of this, so that a busy hour has few enough events."""


@dataclass(frozen=True)
class Arrival:
    """One vehicle. Times are Unix times."""

    station: str
    at: int
    soc: float
    vehicle_type: str | None = None
    target_soc: float | None = None
    leaves_at: int | None = None
    """Without it, the driver stays for as long as the profile asks."""
    booked: bool = False
    """It is on a visit, and is sent to no other station."""
    visit_id: str | None = None
    within_h: float | None = None
    """The longest that it may be kept, if that is not the usual."""


def on_tick(instant: float) -> int:
    """The nearest time at which anything happens."""
    return math.floor(instant / TICK_S + 0.5) * TICK_S


def chance(seed: int, day: Day, name: str) -> np.random.Generator:
    """Draws that depend on no other day or station, and so not on the period that is replayed."""
    return np.random.default_rng([seed, day.date.toordinal(), zlib.crc32(name.encode())])


def random_count(mean: float, std: float, draws: np.random.Generator) -> int:
    """A whole number with this mean, and as near to this spread as one can have."""
    if mean <= 0:
        return 0
    if (variance := std**2) > 1.001 * mean:
        return int(draws.negative_binomial(mean**2 / (variance - mean), mean / variance))
    if variance > 0.999 * mean:
        return int(draws.poisson(mean))
    trials = max(round(mean**2 / (mean - variance)), math.ceil(mean))
    return int(draws.binomial(trials, mean / trials))


def random_counts(
    arrivals: Arrivals, charging: ChargingNetwork, draws: np.random.Generator
) -> list[int]:
    """By slot, with the forecast's own mean and error."""
    expected = arriving_vehicles(arrivals, charging.vehicle)
    none = [0.0] * len(expected)
    slots = zip(expected, arrivals.error_mean or none, arrivals.error_std or none, strict=True)
    return [random_count(vehicles + bias, std, draws) for vehicles, bias, std in slots]


def _types(
    mix: list[tuple[Pairing, float]], count: int, draws: np.random.Generator
) -> list[Pairing]:
    shares = np.array([share for _, share in mix])
    return [mix[n][0] for n in draws.choice(len(mix), count, p=shares / shares.sum())]


def counted(
    counts: Sequence[int],
    station: Station,
    charging: ChargingNetwork,
    forecast: Forecast,
    day: Day,
    draws: np.random.Generator,
) -> Iterator[Arrival]:
    """Passing vehicles, which come as their slot begins and with the forecast's SoC."""
    mix = passing_mix(charging, station, forecast)
    for slot, (start, count) in enumerate(zip(day.slots, counts, strict=True)):
        for kind in _types(mix, count, draws):
            yield Arrival(station.id, start, kind.arrival_socs(forecast)[slot], kind.vehicle_type)


def logged(
    sessions: Sequence[Session],
    mix: list[tuple[Pairing, float]],
    day: Day,
    draws: np.random.Generator,
    note: Note,
) -> Iterator[Arrival]:
    """The sessions that begin on a day. Each vehicle wants the energy that it took."""
    today = sorted((s for s in sessions if day.start <= s.start < day.end), key=lambda s: s.start)
    for session, kind in zip(today, _types(mix, len(today), draws), strict=True):
        at, end = min(on_tick(session.start), day.end - TICK_S), session.end
        is_known = end is not None and 0 < end - session.start <= 3600 * limits.MAX_STAY_H
        yield Arrival(
            kind.station.id,
            at,
            vehicle_type=kind.vehicle_type,
            leaves_at=max(on_tick(end), at + TICK_S) if end and is_known else None,
            **socs_for(session.energy_kwh, kind.vehicle, note),
        )


def visiting(
    visits: Sequence[Visit], day: Day, draws: np.random.Generator | None
) -> Iterator[Arrival]:
    """The vehicles of the visits that touch a day. With `draws`, each may stay away."""
    for visit in visits:
        at = min(on_tick(visit.arrives_at.timestamp()), day.end - TICK_S)
        if visit.arrives_at.timestamp() < day.start:
            at = min(at, day.start - TICK_S)
        leaves_at = max(on_tick(visit.leaves_at.timestamp()), at + TICK_S)
        missing = draws.binomial(visit.vehicles, visit.no_show_probability) if draws else 0
        kind, target = visit.vehicle_type, visit.target_soc
        one = Arrival(visit.station, at, visit.soc, kind, target, leaves_at, True, visit.id)
        yield from [one] * (visit.vehicles - int(missing))


def at_start(site: ScheduleRequest) -> Iterator[Arrival]:
    """The vehicles that the site's own state has plugged in or waiting."""
    start = int(site.horizon.start.timestamp())
    for station in site.charging.stations:
        for group in station.plugged_at_start:
            kind, within_h = group.vehicle_type, group.leaves_within_h
            yield from [
                Arrival(station.id, start, group.soc, kind, within_h=within_h)
            ] * group.vehicles
        usual, _ = max(passing_mix(site.charging, station, site.forecast), key=lambda one: one[1])
        waiting = Arrival(
            station.id, start, usual.arrival_socs(site.forecast)[0], usual.vehicle_type
        )
        yield from [waiting] * station.queue_at_start
