"""What is wrong with a measurement: ids that the site lacks, and figures that cannot be true."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from gridballast.operation.measurement import Measurement
from gridballast.operation.now.answer import Cause
from gridballast.operation.now.site import Site, relay_shares
from gridballast.operation.now.stores import values
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.fields import nearest

METER_ERROR = 0.02
"""By how much meters may disagree, as a share of the power that is in question."""
_OVERLOAD = 1.1
_BY_ID = {
    "microgrid.loads": ("load_mw", "shed_mw", "armed_mw"),
    "microgrid.renewables": ("renewable_mw", "curtailed_mw"),
    "microgrid.generators": ("state.generators", "reactive_mvar"),
    "microgrid.batteries": ("state.batteries", "battery_mw", "battery_settings"),
    "charging.stations": ("state.stations", "station_mw", "station_settings"),
}


def check_ids(request: ScheduleRequest, measurement: Measurement) -> None:
    """Raises `InvalidInput` for each asset or vehicle type that the request does not have."""
    named: list[tuple[str, str, Sequence[Any]]] = [
        (f"{field}.{name}", name, attrgetter(assets)(request))
        for assets, fields in _BY_ID.items()
        for field in fields
        for name in attrgetter(field)(measurement)
    ]
    named += [
        (f"state.stations.{name}.plugged[{n}].vehicle_type", kind, request.charging.vehicle_types)
        for name, station in measurement.state.stations.items()
        for n, group in enumerate(station.plugged or ())
        if (kind := group.vehicle_type) is not None
    ]
    faults = [
        InputFault(field, f"unknown id{nearest(name, known)}")
        for field, name, assets in named
        if name not in (known := [asset.id for asset in assets])
    ]
    if faults:
        raise InvalidInput(*faults)


def contradiction(field: str, cause: str) -> Cause:
    """That a field cannot be as it is given."""
    return Cause(kind="contradictory", field=field, message=f"{field} {cause}.")


def contradictions(site: Site, measurement: Measurement) -> Iterator[Cause]:
    """Each figure that its asset could not give."""
    request, point = site.plan.request, site.measured
    for group, on in zip(request.microgrid.generators, point.on, strict=True):
        if (state := measurement.state.generators.get(group.id)) is None:
            continue
        at, out = f"state.generators.{group.id}", state.units_tripped or 0
        if (state.units_on or 0) + out > group.units:
            cause = f"has {state.units_on or 0} units on and {out} tripped, of {group.units}"
            yield contradiction(at, cause)
        mw, error = state.output_mw or 0, METER_ERROR * group.rated_mw
        if not -error * max(on, 1) <= mw <= _OVERLOAD * on * group.rated_mw + error:
            yield contradiction(f"{at}.output_mw", f"is {mw:g} MW, with {on:g} units on")

    stores = site.batteries
    for n, battery in enumerate(request.microgrid.batteries):
        mw, error = point.batteries.power[n], METER_ERROR * battery.max_discharge_mw
        if (
            not -_OVERLOAD * stores.discharge[n] - error
            <= mw
            <= _OVERLOAD * stores.charge[n] + error
        ):
            cause = f"is {mw:g} MW, which is beyond the power that it has in service"
            yield contradiction(f"battery_mw.{battery.id}", cause)

    stations, vehicles = request.charging.stations, site.vehicles
    counts = np.bincount(vehicles.station, values(vehicles.groups, "vehicles"), len(stations))
    for station, count, mw in zip(
        stations, counts, vehicles.by_station(point.vehicles.power), strict=True
    ):
        if count > station.chargers:
            cause = f"has {count:g} vehicles, with its visits, on {station.chargers} chargers"
            yield contradiction(f"state.stations.{station.id}", cause)
        metered = measurement.station_mw.get(station.id, mw)
        if abs(metered - mw) > METER_ERROR * station.chargers * station.max_charge_kw / 1000:
            cause = f"is {metered:g} MW, but its {count:g} vehicles can draw {mw:.4g} MW"
            yield contradiction(f"station_mw.{station.id}", cause)

    error = METER_ERROR * np.abs(site.demand).sum()
    sources, loads = request.microgrid.renewables, request.microgrid.loads
    for source in sources:
        if (mw := measurement.renewable_mw.get(source.id, 0)) < -max(error, 0.01):
            yield contradiction(f"renewable_mw.{source.id}", f"is {mw:g} MW, far below 0")
    for load in loads:
        # A meter that is wired the wrong way round. Some loads are net of generation, though.
        least = min(min(each.load_mw[load.id]) for each in site.plan.scenarios)
        if least >= 0 and (mw := measurement.load_mw.get(load.id, 0)) < -max(error, 0.01):
            yield contradiction(f"load_mw.{load.id}", f"is {mw:g} MW, far below 0")
    shares = relay_shares(loads)
    yield from _above("curtailed_mw", measurement.curtailed_mw, sources, site.available, error)
    yield from _above("armed_mw", measurement.armed_mw, loads, point.served.clip(0) * shares, error)


def _above(
    field: str, given: Mapping[str, float], assets: Sequence[Any], most: Any, error: float
) -> Iterator[Cause]:
    for asset, limit in zip(assets, most, strict=True):
        if (mw := given.get(asset.id, 0)) > limit + error:
            yield contradiction(f"{field}.{asset.id}", f"is {mw:g} MW, of {limit:.4g} MW at most")
