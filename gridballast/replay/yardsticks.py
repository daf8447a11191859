"""The requests that the two yardsticks are planned from."""

import heapq
from collections import defaultdict
from statistics import NormalDist, fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridballast.formats.series.bookings import moment_at
from gridballast.replay.arrivals import Arrival
from gridballast.replay.fleet import Fleet
from gridballast.replay.history import RealDay
from gridballast.replay.requests import Document, merged
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.charging import Station
from gridballast_model.request.forecast import RESERVE_FIELDS
from gridballast_model.request.stays import Pairing, longest_stay, passing_mix
from gridballast_model.request.visits import Visit
from gridballast_model.rules.arrivals import arriving_vehicles

_Floats = NDArray[np.float64]


def foreseen(real: RealDay, held: dict[str, list[int]]) -> Document:
    """The day's forecast, had it been right. `held` has when each station's visitors will go."""
    day, site = real.day, real.expected
    forecast = site.forecast.model_dump(exclude={*RESERVE_FIELDS})
    powers = {"load_mw": real.load_mw, "renewable_mw": real.renewable_mw}
    forecast["scenarios"] = [{"id": "actual", "probability": 1} | powers]
    passing, visits = defaultdict[str, list[Arrival]](list), []
    chargers = {station.id: station.chargers for station in site.charging.stations}
    going = defaultdict(list, {station: sorted(times) for station, times in held.items()})
    for came in (one for one in real.arrivals if one.at >= day.start):
        if came.leaves_at is None:
            passing[came.station].append(came)
            continue
        while going[came.station] and going[came.station][0] <= came.at:
            heapq.heappop(going[came.station])
        if len(going[came.station]) < chargers[came.station]:  # no plan books more than that
            heapq.heappush(going[came.station], came.leaves_at)
            visits.append(
                Visit(
                    id=came.visit_id,
                    station=came.station,
                    vehicles=1,
                    soc=came.soc,
                    target_soc=came.target_soc,
                    vehicle_type=came.vehicle_type,
                    arrives_at=moment_at(came.at, day.zone),
                    leaves_at=moment_at(came.leaves_at, day.zone),
                )
            )
    forecast["visits"] = [visit.model_dump() for visit in merged(visits)]
    forecast["arrivals"] = {
        one.id: _counted(real, one, passing[one.id]) for one in site.charging.stations
    }
    return forecast


def _counted(real: RealDay, station: Station, cars: list[Arrival]) -> dict[str, Any]:
    slots, charging = real.day.slots, real.expected.charging
    socs: list[list[float]] = [[] for _ in slots]
    for car in cars:
        socs[(car.at - slots.start) // slots.step].append(car.soc)
    expected = real.expected.forecast.arrivals.get(station.id)
    found: dict[str, Any] = {
        "vehicles": [*map(len, socs)],
        "vehicle_mix": expected and expected.vehicle_mix,
    }
    if any(car.soc != charging.vehicle_of(car.vehicle_type).arrival_soc for car in cars):
        mix = [pairing for pairing, _ in passing_mix(charging, station, real.expected.forecast)]
        # A request may have no passing vehicle that its longest stay cannot charge.
        least = max(_emptiest(pairing, real.expected.horizon.step_h) for pairing in mix)
        most, usual = min(one.vehicle.departure_soc for one in mix), [car.soc for car in cars]
        found["arrival_soc"] = [
            min(max(round(fmean(own or usual), 6), least), most) for own in socs
        ]
    return found


def _emptiest(pairing: Pairing, step_h: float) -> float:
    kind, hours = pairing.vehicle, longest_stay(pairing.max_stay_h, step_h) * step_h
    return (
        kind.departure_soc - hours * pairing.charge_kw * kind.charge_efficiency / kind.battery_kwh
    )


def charging_loads(site: ScheduleRequest) -> dict[str, str]:
    """By station, the id of the load that stands for it."""
    taken, names = {load.id for load in site.microgrid.loads}, {}
    for number, station in enumerate(site.charging.stations):
        while (name := f"charging {number}") in taken:
            number += 1
        taken.add(name)
        names[station.id] = name
    return names


def as_loads(document: Document, real: RealDay, fleet: Fleet, quantile: float) -> Document:
    """The same day with each station as a load, whose error joins the reserve."""
    site, forecast = real.expected, document["forecast"]
    variance = np.zeros(site.horizon.steps)
    for station, name in zip(site.charging.stations, charging_loads(site).values(), strict=True):
        mean, own = _expected_charging(real, station, fleet)
        most_kw = station.chargers * station.max_charge_kw
        most_kw = most_kw if station.max_power_kw is None else min(most_kw, station.max_power_kw)
        variance += own
        document["microgrid"]["loads"].append({"id": name, "bus": station.bus})
        for scenario in forecast["scenarios"]:
            scenario["load_mw"][name] = np.minimum(mean, most_kw / 1000).tolist()
    error = NormalDist().inv_cdf(quantile) * np.sqrt(variance)
    for end in RESERVE_FIELDS if error.any() else ():
        forecast[end] = np.hypot(forecast[end] or 0, error).tolist()
    forecast |= {"arrivals": {}, "visits": [], "road_flows": [], "chargers_available": {}}
    return document | {"charging": {}}


def _expected_charging(real: RealDay, station: Station, fleet: Fleet) -> tuple[_Floats, _Floats]:
    """The mean and the variance of a station's power in each slot, if nobody has to queue."""
    day, charging, forecast = real.day, real.expected.charging, real.expected.forecast
    edges = np.array([*day.slots, day.end], float)
    mean, variance = np.zeros((2, len(day.slots)))

    def power_mw(pairing: Pairing, gain: float, start: float, end: float = np.inf) -> _Floats:
        kwh = max(gain, 0) * pairing.vehicle.battery_kwh / pairing.vehicle.charge_efficiency
        end = min(end, start + 3600 * kwh / pairing.charge_kw)
        return np.diff(edges.clip(start, end)) / np.diff(edges) * pairing.charge_kw / 1000

    court = fleet.forecourts[station.id]
    for car in (*court.plugged.values(), *court.queue):
        mean += power_mw(
            car.pairing, car.target_soc - car.store.soc, day.start, car.due_at or np.inf
        )
    for visit in forecast.visits:
        start, end = visit.arrives_at.timestamp(), visit.leaves_at.timestamp()
        if visit.station == station.id and start >= day.start:
            kind, absent = charging.vehicle_of(visit.vehicle_type), visit.no_show_probability
            target = kind.departure_soc if visit.target_soc is None else visit.target_soc
            one = power_mw(Pairing(station, kind), target - visit.soc, start, end)
            mean += visit.vehicles * (1 - absent) * one
            variance += visit.vehicles * (1 - absent) * absent * one**2
    if arrivals := forecast.arrivals.get(station.id):
        counts = np.add(arriving_vehicles(arrivals, charging.vehicle), arrivals.error_mean or 0)
        mix = [
            (p, share, p.arrival_socs(forecast))
            for p, share in passing_mix(charging, station, forecast)
        ]
        for slot, start in enumerate(day.slots):
            one = np.sum(
                [
                    s * power_mw(p, p.vehicle.departure_soc - socs[slot], start)
                    for p, s, socs in mix
                ],
                0,
            )
            mean += max(counts[slot], 0) * one
            variance += (arrivals.error_std[slot] * one) ** 2 if arrivals.error_std else 0
    return mean, variance
