"""The charging network's side of a case."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gridballast_model.arrays.fleets import fleet_arrays
from gridballast_model.arrays.stations import service_stations, station_arrays, with_handovers
from gridballast_model.arrays.streams import list_streams, road_arrays, stream_arrays
from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.rules.services import Service


@dataclass(frozen=True)
class ChargingArrays:
    """Stations, and the vehicles that come to them."""

    stations: xr.Dataset
    streams: xr.Dataset
    roads: xr.Dataset
    fleets: xr.Dataset
    services: Mapping[Service, NDArray[np.bool_]]
    """What vehicles give, and at which stations."""
    service_risk: float
    """The share of the tolerance that each uncertain service has."""

    def of_arrivals(self, field: str) -> xr.DataArray:
        """A field of the passing fleet of each stream and slot."""
        arrivals = self.streams["arrivals"]
        values = self.fleets[field].values[: arrivals.size]
        return xr.DataArray(values.reshape(arrivals.shape), dims=arrivals.dims)

    def of_stations(self, field: str) -> xr.DataArray:
        """A field of its station, for each stream."""
        own = self.stations[field].variable[self.streams["station_of"].values]
        return xr.DataArray(own.values, dims=("stream", *own.dims[1:]))

    @cached_property
    def most_inflow(self) -> NDArray[np.float64]:
        """By stream and slot, its arrivals and all that could be sent to it."""
        inflow: NDArray[np.float64] = self.streams["arrivals"].values.copy()
        np.add.at(inflow, self.roads["destination"].values, inflow[self.roads["origin"].values])
        return inflow

    @cached_property
    def most_vehicles(self) -> NDArray[np.float64]:
        """The greatest size of each fleet."""
        inflow, waiting = self.most_inflow, self.streams["queue_at_start"].values[:, None]
        earlier = waiting + inflow.cumsum(axis=1) - inflow
        queuing = np.minimum(earlier, self.of_stations("max_queue").values[:, None])
        queuing[:, :1] = waiting
        passing = np.minimum(inflow + queuing, self.of_stations("free").values)
        return np.append(passing, self.fleets["vehicles"].values[passing.size :])


def charging_arrays(request: ScheduleRequest, *, charge_in_cut_slots: bool) -> ChargingArrays:
    """Convert the charging network and its forecast."""
    stations, listed = station_arrays(request), list_streams(request)
    streams, services = stream_arrays(request, listed, stations), service_stations(request)
    uncertain = streams["station_of"].values[streams["uncertain"].values.any(axis=1)]
    at_risk = sum(bool(where[uncertain].any()) for where in services.values())
    fleets = fleet_arrays(request, listed, streams, charge_in_cut_slots=charge_in_cut_slots)
    return ChargingArrays(
        stations=with_handovers(request, stations, fleets),
        streams=streams,
        roads=road_arrays(request, listed),
        fleets=fleets,
        services=services,
        service_risk=request.options.risk.tolerance / max(at_risk, 1),
    )
