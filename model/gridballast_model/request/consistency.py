"""Faults that show only across the parts of a request."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sized
from itertools import chain, islice
from typing import TYPE_CHECKING

from gridballast_model.request import limits
from gridballast_model.request.fields import Fault, Location
from gridballast_model.request.names import repeats, unknown
from gridballast_model.request.size import size_faults
from gridballast_model.request.vehicle_faults import type_faults, vehicle_faults

if TYPE_CHECKING:
    from gridballast_model.request.charging import ChargingNetwork
    from gridballast_model.request.microgrid import Microgrid
    from gridballast_model.request.schedule import ScheduleRequest

# How far below 0 a renewable may read, as an inverter that draws power at night does.
_STANDBY_MW, _STANDBY_SHARE = 0.01, 0.05


def faults(request: ScheduleRequest) -> list[Fault]:
    """Everything inconsistent in a request whose parts are each valid."""
    found = chain(
        site_faults(request.microgrid, request.charging),
        _series_lengths(request),
        _scenarios(request),
        _negative_renewables(request),
        _outages(request),
        _start(request),
        vehicle_faults(request),
        _road_flows(request),
        size_faults(request),
    )
    return list(islice(found, limits.MAX_FAULTS))


def site_faults(microgrid: Microgrid, charging: ChargingNetwork) -> Iterator[Fault]:
    """The faults that do not depend on a forecast."""
    for kind in ("generators", "renewables", "loads", "batteries"):
        ids = [asset.id for asset in getattr(microgrid, kind)]
        yield from repeats(("microgrid", kind), ids, "id")
    stations = [station.id for station in charging.stations]
    yield from repeats(("charging", "stations"), stations, "id")
    ends = [(road.origin, road.destination) for road in charging.roads]
    yield from repeats(("charging", "roads"), ends, "destination")
    for index, (origin, destination) in enumerate(ends):
        at = ("charging", "roads", index)
        yield from unknown((*at, "origin"), origin, stations, "station")
        yield from unknown((*at, "destination"), destination, stations, "station")
        if origin == destination:
            yield (*at, "destination"), "is the same as origin"
    yield from type_faults(charging)
    yield from _network(microgrid, charging)


def _network(microgrid: Microgrid, charging: ChargingNetwork) -> Iterator[Fault]:
    network, at = microgrid.network, ("microgrid", "network")
    if network is None:
        return
    buses = {bus.id for bus in network.buses}
    yield from repeats((*at, "buses"), [bus.id for bus in network.buses], "id")
    placed: list[tuple[Location, str | None]] = [(("microgrid", "grid", "bus"), microgrid.grid.bus)]
    for kind in ("generators", "renewables", "batteries"):
        assets = enumerate(getattr(microgrid, kind))
        placed += [(("microgrid", kind, index, "bus"), asset.bus) for index, asset in assets]
    for index, load in enumerate(microgrid.loads):
        here = ("microgrid", "loads", index)
        parts = [((*here, "spread", n, "bus"), part.bus) for n, part in enumerate(load.spread)]
        placed += parts or [((*here, "bus"), load.bus)]
    placed += [(("charging", "stations", n, "bus"), s.bus) for n, s in enumerate(charging.stations)]
    placed += [((*at, "shunts", n, "bus"), shunt.bus) for n, shunt in enumerate(network.shunts)]

    names: set[str] = set()
    neighbours: dict[str | None, set[str]] = {}
    for kind in ("lines", "transformers"):
        for index, branch in enumerate(getattr(network, kind)):
            if branch.id in names:
                yield (*at, kind, index, "id"), f"{branch.id!r} is repeated among the branches"
            names.add(branch.id)
            placed += [((*at, kind, index, e), getattr(branch, e)) for e in ("from_bus", "to_bus")]
            neighbours.setdefault(branch.from_bus, set()).add(branch.to_bus)
            neighbours.setdefault(branch.to_bus, set()).add(branch.from_bus)
    for location, name in placed:
        if name is None:
            yield location, "is required when the microgrid has a network"
        else:
            yield from unknown(location, name, buses, "bus")

    if microgrid.grid.bus in buses:
        reached, frontier = set[str](), {microgrid.grid.bus}
        while frontier:
            reached |= frontier
            frontier = {far for near in frontier for far in neighbours.get(near, ())} - reached
        for index, bus in enumerate(network.buses):
            if bus.id not in reached:
                yield (*at, "buses", index), f"no branch connects {bus.id!r} to the grid's bus"


def _series(request: ScheduleRequest) -> Iterator[tuple[Location, Sized | None]]:
    forecast = request.forecast
    yield ("price_per_mwh",), forecast.price_per_mwh
    yield ("export_price_per_mwh",), forecast.export_price_per_mwh
    yield ("reserve_up_mw",), forecast.reserve_up_mw
    yield ("reserve_down_mw",), forecast.reserve_down_mw
    yield ("max_import_mw",), forecast.max_import_mw
    yield ("max_export_mw",), forecast.max_export_mw
    for name in ("units_available", "batteries_available", "chargers_available"):
        for asset, in_service in getattr(forecast, name).items():
            yield (name, asset), in_service
    for station, arrivals in forecast.arrivals.items():
        for name in ("vehicles", "error_std", "error_mean", "arrival_soc"):
            yield ("arrivals", station, name), getattr(arrivals, name)
        if traffic := arrivals.traffic:
            yield ("arrivals", station, "traffic", "passing_vehicles"), traffic.passing_vehicles
    for index, flow in enumerate(forecast.road_flows):
        yield ("road_flows", index, "vehicles_per_h"), flow.vehicles_per_h
    for index, scenario in enumerate(forecast.scenarios):
        for name in ("load_mw", "renewable_mw"):
            for asset, values in getattr(scenario, name).items():
                yield ("scenarios", index, name, asset), values


def _series_lengths(request: ScheduleRequest) -> Iterator[Fault]:
    steps = request.horizon.steps
    for location, values in _series(request):
        if values is not None and len(values) != steps:
            yield ("forecast", *location), f"has {len(values)} values, but horizon.steps is {steps}"


def _scenarios(request: ScheduleRequest) -> Iterator[Fault]:
    scenarios, at = request.forecast.scenarios, ("forecast", "scenarios")
    yield from repeats(at, [scenario.id for scenario in scenarios], "id")
    total = math.fsum(scenario.probability for scenario in scenarios)
    if abs(total - 1) > 1e-5:
        yield at, f"the probability of all scenarios must sum to 1, not {total:.7g}"
    expected = (
        ("load_mw", "load", [load.id for load in request.microgrid.loads]),
        ("renewable_mw", "renewable", [source.id for source in request.microgrid.renewables]),
    )
    for index, scenario in enumerate(scenarios):
        for field, kind, known in expected:
            given = getattr(scenario, field)
            for name in given:
                yield from unknown((*at, index, field, name), name, known, kind)
            for name in known:
                if name not in given:
                    yield (*at, index, field), f"has no series for {kind} {name!r}"


def _negative_renewables(request: ScheduleRequest) -> Iterator[Fault]:
    scenarios = request.forecast.scenarios
    loads = (sum(slot) for one in scenarios for slot in zip(*one.load_mw.values(), strict=False))
    peak_load = max(loads, default=0)
    for source in request.microgrid.renewables:
        given = [one.renewable_mw.get(source.id, []) for one in scenarios]
        lowest = -max(_STANDBY_MW, _STANDBY_SHARE * max(chain([peak_load], *given)))
        for index, values in enumerate(given):
            if (worst := min(values, default=0)) < lowest:
                at = ("forecast", "scenarios", index, "renewable_mw", source.id)
                cause = f"is {worst:g} MW, and only a reading down to {lowest:.3g} counts as 0"
                yield (*at, values.index(worst)), f"{cause}. Is the sign of the series right?"


def _outages(request: ScheduleRequest) -> Iterator[Fault]:
    microgrid, forecast = request.microgrid, request.forecast
    batteries = [battery.id for battery in microgrid.batteries]
    for name in forecast.batteries_available:
        yield from unknown(("forecast", "batteries_available", name), name, batteries, "battery")
    yield from _unit_counts(("forecast", "units_available"), forecast.units_available, microgrid)


def _start(request: ScheduleRequest) -> Iterator[Fault]:
    at, steps = ("options", "solver", "start_units_on"), request.horizon.steps
    start = request.options.solver.start_units_on or {}
    yield from _unit_counts(at, start, request.microgrid)
    for name, counts in start.items():
        if len(counts) > steps:
            yield (*at, name), f"has {len(counts)} values, but horizon.steps is {steps}"


def _unit_counts(
    at: Location, series: dict[str, list[int]], microgrid: Microgrid
) -> Iterator[Fault]:
    units = {group.id: group.units for group in microgrid.generators}
    for name, counts in series.items():
        yield from unknown((*at, name), name, list(units), "generator")
        if name in units and (most := max(counts, default=0)) > units[name]:
            yield (*at, name, counts.index(most)), f"is more than the group's {units[name]} units"


def _road_flows(request: ScheduleRequest) -> Iterator[Fault]:
    roads = {(road.origin, road.destination): road for road in request.charging.roads}
    flows, at = request.forecast.road_flows, ("forecast", "road_flows")
    yield from repeats(at, [(flow.origin, flow.destination) for flow in flows], "destination")
    for index, flow in enumerate(flows):
        road = roads.get((flow.origin, flow.destination))
        if road is None:
            yield (*at, index), f"no road leads from {flow.origin!r} to {flow.destination!r}"
        elif road.capacity_vehicles_per_h is None:
            yield (*at, index), "its road needs capacity_vehicles_per_h"
        elif max(flow.vehicles_per_h, default=0) > 10 * road.capacity_vehicles_per_h:
            yield (*at, index, "vehicles_per_h"), "is over 10 times the road's capacity"
