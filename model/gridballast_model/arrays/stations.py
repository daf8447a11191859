"""Stations as arrays."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gridballast_model.arrays.tables import table
from gridballast_model.request.charging import Station
from gridballast_model.request.forecast import Arrivals
from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.request.stays import most_booked, start_span, visit_span
from gridballast_model.rules.arrivals import arriving_vehicles
from gridballast_model.rules.services import Service, station_services


def stations_by_id(request: ScheduleRequest) -> list[Station]:
    """In the order of the `station` dimension."""
    return sorted(request.charging.stations, key=lambda station: station.id)


def _visits(request: ScheduleRequest, station: Station) -> list[tuple[float, float, int]]:
    return [
        (*span, visit.vehicles)
        for visit in request.forecast.visits
        if visit.station == station.id and (span := visit_span(visit, request.horizon))
    ]


def with_handovers(
    request: ScheduleRequest, stations: xr.Dataset, fleets: xr.Dataset
) -> xr.Dataset:
    """A charger is `handed_on` where a start group leaves it to a visit within a slot.

    Both count as holding it, so it is added to the `free` ones.
    """
    steps, handed_on = request.horizon.steps, np.zeros(stations["free"].shape)
    leaving = fleets.isel(fleet=(fleets["start_group"] >= 0) & (fleets["last_slot_share"] < 1))
    ends = (leaving["shortest"] - 1 + leaving["last_slot_share"]).values
    for index, station in enumerate(stations_by_id(request)):
        own = leaving["station_of"].values == index
        groups = list(map(start_span, ends[own], leaving["vehicles"].values[own]))
        if groups:
            apart = stations["booked"].values[index] + most_booked(groups, steps)
            handed_on[index] = apart - most_booked(groups + _visits(request, station), steps)
    free = stations["free"] + handed_on
    return stations.assign(handed_on=(("station", "time"), handed_on), free=free, full_at=free)


def station_arrays(request: ScheduleRequest) -> xr.Dataset:
    """Each station's equipment and passing arrivals.

    `free` are the chargers in service that no visit has `booked`.
    """
    forecast, steps, stations = request.forecast, request.horizon.steps, stations_by_id(request)
    zeros = [0] * steps
    given = [forecast.arrivals.get(s.id, Arrivals(vehicles=zeros)) for s in stations]
    series: dict[str, Any] = {
        "arrivals": [arriving_vehicles(a, request.charging.vehicle) for a in given],
        "error_std": [a.error_std or zeros for a in given],
        "error_mean": [a.error_mean or zeros for a in given],
        "booked": [most_booked(_visits(request, s), steps) for s in stations],
        "free": [forecast.chargers_available.get(s.id, [s.chargers] * steps) for s in stations],
    }
    fields = ("chargers", "max_charge_kw", "max_discharge_kw", "max_power_kw", "max_queue")
    data = table("station", stations, *fields, "grid_forming")
    arrays: dict[str, NDArray[Any]] = {
        name: np.array(rows, float).reshape(len(stations), steps) for name, rows in series.items()
    }
    arrays["free"] -= arrays["booked"]
    arrays["uncertain"] = _reached_by_errors(request, arrays)
    return data.assign({name: (("station", "time"), values) for name, values in arrays.items()})


def _reached_by_errors(request: ScheduleRequest, arrays: dict[str, NDArray[Any]]) -> NDArray[Any]:
    """By station and slot: whether uncertain arrivals can have come there by then."""
    uncertain = (arrays["error_std"] != 0) | (arrays["error_mean"] != 0)
    own = np.logical_or.accumulate(uncertain & (arrays["arrivals"] > 0), axis=1)
    index, reached = {s.id: n for n, s in enumerate(stations_by_id(request))}, own.copy()
    for road in request.charging.roads if request.options.rerouting else []:
        reached[index[road.destination]] |= own[index[road.origin]]
    return np.asarray(reached)


def service_stations(request: ScheduleRequest) -> dict[Service, NDArray[np.bool_]]:
    """Each service that vehicles give, and for each station whether it gives that one."""
    given = [station_services(s, request.options.ev_inertia) for s in stations_by_id(request)]
    services = dict.fromkeys(service for own in given for service in own)
    return {service: np.array([service in own for own in given]) for service in services}
