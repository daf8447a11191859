"""The state that a plan leaves, as the start of another. Pure functions; see docs/sites.md."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from gridballast.operation.memo import Trip
from gridballast.operation.state import BatteryState, GeneratorState, State, StationState
from gridballast.operation.stays import planned_soc
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.charging import ChargingNetwork, PluggedVehicles, Station
from gridballast_model.request.fields import nearest
from gridballast_model.request.microgrid import Battery, Generator, Microgrid
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import ScenarioDispatch, StationPlan
from gridballast_model.rules.switching import Unit, Units

_Weighted = Sequence[tuple[float, ScenarioDispatch]]  # by probability, the most probable first
_NOISE = 1e-5


@dataclass(frozen=True)
class Group:
    """A generator group's units, and its output where that is known."""

    units: Units
    output_mw: float | None

    @classmethod
    def at_start(cls, generator: Generator) -> Self:
        return cls(Units.at_start(generator), generator.output_at_start_mw)


@dataclass(frozen=True)
class Carried:
    """Assets by id, at the start of a slot. One that is absent starts as it is defined."""

    generators: Mapping[str, Group]
    battery_soc: Mapping[str, float]
    stations: Mapping[str, tuple[Sequence[PluggedVehicles], int]]
    peak_mw: float | None = None
    trips: Mapping[str, Trip] = field(default_factory=dict)
    """Those that the plan knew of."""
    min_soc_at_end: Mapping[str, float] = field(default_factory=dict)


NOTHING_CARRIED = Carried({}, {}, {})


def _switchings(units: Sequence[Unit], minimum_h: float) -> list[dict[str, float]]:
    hours = (max(round(unit.hours, 9), 0) for unit in reversed(units))
    binding = Counter(spent for spent in hours if spent < minimum_h)
    return [{"hours_ago": spent, "units": units} for spent, units in binding.items()]


def _snapped(value: float, low: float, high: float) -> float:
    """Onto a limit that solver noise has passed. What is truly outside stays there."""
    nearest_within = min(max(value, low), high)
    return nearest_within if abs(value - nearest_within) <= _NOISE * max(high, 1) else value


def weighted_scenarios(request: ScheduleRequest, result: ScheduleResult | None) -> _Weighted:
    """Each scenario's probability and dispatch, the most probable first."""
    if result is None or result.dispatch is None:
        raise ValueError("a state after slot 0 needs a plan")
    ranked = sorted(request.forecast.scenarios, key=lambda each: (-each.probability, each.id))
    total = sum(scenario.probability for scenario in ranked)
    return [(each.probability / total, result.dispatch.scenarios[each.id]) for each in ranked]


def peak_at(request: ScheduleRequest, result: ScheduleResult | None, slot: int) -> float:
    """The peak import that a plan expects to have been paid for by the start of a slot."""
    before = request.microgrid.grid.peak_so_far_mw
    if slot == 0:
        return before
    rises = (
        p * max(max(it.import_mw[:slot]) - before, 0)
        for p, it in weighted_scenarios(request, result)
    )
    return before + round(sum(rises), 9)


def state_at(
    request: ScheduleRequest, result: ScheduleResult | None, slot: int, elapsed_h: float = 0
) -> Carried:
    """What a plan expects at the start of a slot, which may be the one after its last.

    `elapsed_h` of its first slot had passed when it was made.
    """
    microgrid, stations = request.microgrid, request.charging.stations
    if slot == 0:
        return Carried(
            {generator.id: Group.at_start(generator) for generator in microgrid.generators},
            {battery.id: battery.soc_at_start for battery in microgrid.batteries},
            {each.id: (each.plugged_at_start, each.queue_at_start) for each in stations},
            peak_at(request, result, slot),
        )
    weighted, step_h = weighted_scenarios(request, result), request.horizon.step_h
    plans = (result.stations if result else None) or {}
    return Carried(
        {
            each.id: units_at(each, weighted, slot, step_h, elapsed_h)
            for each in microgrid.generators
        },
        {
            battery.id: sum(p * it.batteries[battery.id].energy_mwh[slot - 1] for p, it in weighted)
            / battery.capacity_mwh
            for battery in microgrid.batteries
        },
        {
            each.id: (
                _plugged_at(request, each, plans[each.id], slot),
                plans[each.id].queue[slot - 1],
            )
            for each in stations
        },
        peak_at(request, result, slot),
    )


def commitment_from(
    result: ScheduleResult | None, slot: int, microgrid: Microgrid
) -> dict[str, list[int]] | None:
    """The units that a plan has on from a slot, as far as the microgrid still has them."""
    if result is None or result.dispatch is None:
        return None
    planned = result.dispatch.commitment
    return {
        group.id: [min(on, group.units) for on in planned[group.id][slot:]]
        for group in microgrid.generators
        if group.id in planned
    }


def units_at(
    generator: Generator, weighted: _Weighted, slot: int, step_h: float, elapsed_h: float
) -> Group:
    """A group as a plan has it at the start of a slot after the first."""
    if generator.fast_start:  # an average of its commitments would be no whole number of units
        weighted = [(1, weighted[0][1])]
    units = Units.at_start(generator)
    for past, units_on in enumerate(weighted[0][1].generators[generator.id].units_on[:slot]):
        units = units.switched_to(units_on).after(step_h if past else step_h - elapsed_h)
    output_mw = sum(p * it.generators[generator.id].output_mw[slot - 1] for p, it in weighted)
    return Group(units, output_mw)


def _plugged_at(
    request: ScheduleRequest, station: Station, plan: StationPlan, slot: int
) -> list[PluggedVehicles]:
    step_h = request.horizon.step_h
    groups = Counter[tuple[float, float, str]]()
    for cohort in plan.cohorts:
        spent = slot - cohort.slot
        if cohort.visit is None and cohort.vehicles and 0 < spent < cohort.stay_slots:
            vehicle = request.charging.vehicle_of(cohort.vehicle_type)
            allowed_h = station.max_stay_h or vehicle.max_stay_h
            if cohort.start_group is not None:
                allowed_h = (
                    station.plugged_at_start[cohort.start_group].leaves_within_h or allowed_h
                )
            # The promise to the driver is the longest stay, so the next plan may use what is left.
            left_h = round(allowed_h - spent * step_h, 9)
            groups[planned_soc(cohort, slot), left_h, cohort.vehicle_type or ""] += cohort.vehicles
    return [
        PluggedVehicles(
            vehicles=vehicles, soc=soc, leaves_within_h=left_h, vehicle_type=kind or None
        )
        for (soc, left_h, kind), vehicles in sorted(groups.items())
    ]


def starting_from(
    microgrid: Microgrid,
    charging: ChargingNetwork,
    carried: Carried,
    measured: State,
    trips: Mapping[str, Trip] | None = None,
    expected_peak_mw: float = 0,
) -> dict[str, Any]:
    """A request's `microgrid` and `charging`, starting as measured, or else as carried."""
    check_ids(microgrid, charging, measured)
    generators = [
        _generator(each, carried, measured.generators.get(each.id), (trips or {}).get(each.id))
        for each in microgrid.generators
    ]
    peaks = (measured.grid.peak_so_far_mw, carried.peak_mw, microgrid.grid.peak_so_far_mw)
    grid = microgrid.grid.model_dump() | {"peak_so_far_mw": max(_first(*peaks), expected_peak_mw)}
    batteries = [
        _battery(each, carried, measured.batteries.get(each.id)) for each in microgrid.batteries
    ]
    stations = [
        _station(each, carried.stations.get(each.id), measured.stations.get(each.id))
        for each in charging.stations
    ]
    return {
        "microgrid": microgrid.model_dump()
        | {"grid": grid, "generators": generators, "batteries": batteries},
        "charging": charging.model_dump() | {"stations": stations},
    }


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)


def check_ids(microgrid: Microgrid, charging: ChargingNetwork, measured: State) -> None:
    """Raise `InvalidInput` if a state names an asset that there is not."""
    if faults := list(_unknown_ids(microgrid, charging, measured)):
        raise InvalidInput(*faults)


def _unknown_ids(
    microgrid: Microgrid, charging: ChargingNetwork, measured: State
) -> Iterator[InputFault]:
    for kind, owner in (
        ("generators", microgrid),
        ("batteries", microgrid),
        ("stations", charging),
    ):
        known = [asset.id for asset in getattr(owner, kind)]
        for name in getattr(measured, kind):
            if name not in known:
                yield InputFault(f"state.{kind}.{name}", f"unknown id{nearest(name, known)}")


def _generator(
    generator: Generator, carried: Carried, measured: GeneratorState | None, trip: Trip | None
) -> dict[str, Any]:
    group = carried.generators.get(generator.id) or Group.at_start(generator)
    measured, was_on = measured or GeneratorState(), len(group.units.on)
    if (on := measured.units_on) is None:
        known = carried.trips.get(generator.id)
        out, was_out = trip.units if trip else 0, known.units if known else 0
        # A unit that trips was running, and the group may have fewer units now than it had.
        on = max(min(was_on - max(out - was_out, 0), generator.units - out), 0)
    units = group.units.switched_to(min(on, generator.units))
    output_mw = measured.output_mw
    if output_mw is None and group.output_mw is not None and len(units.on) == was_on:
        output_mw = _snapped(group.output_mw, on * generator.min_mw, on * generator.rated_mw)
    still_off = units.off[max(len(units.off) + len(units.on) - generator.units, 0) :]
    start = {
        "units_on_at_start": on,
        "output_at_start_mw": output_mw,
        "recent_starts": _switchings(units.on, generator.min_up_h),
        "recent_stops": _switchings(still_off, generator.min_down_h),
    }
    history = measured.model_dump(include={"recent_starts", "recent_stops"}, exclude_none=True)
    return generator.model_dump() | start | history


def _battery(battery: Battery, carried: Carried, measured: BatteryState | None) -> dict[str, Any]:
    measured, soc = measured or BatteryState(), carried.battery_soc.get(battery.id)
    low, high = battery.min_soc, battery.max_soc
    soc = None if soc is None else min(max(_snapped(soc, low, high), 0), 1)
    start = _first(measured.soc, soc, battery.soc_at_start)
    # Left to default to the carried start, the end could only ever rise from plan to plan.
    end = _first(
        carried.min_soc_at_end.get(battery.id), battery.min_soc_at_end, battery.soc_at_start
    )
    end = _first(measured.min_soc_at_end, min(max(end, min(low, start)), high))
    return battery.model_dump() | {"soc_at_start": start, "min_soc_at_end": end}


def _station(
    station: Station,
    carried: tuple[Sequence[PluggedVehicles], int] | None,
    measured: StationState | None,
) -> dict[str, Any]:
    plugged, queue = carried or (station.plugged_at_start, station.queue_at_start)
    if measured is not None:
        plugged = plugged if measured.plugged is None else measured.plugged
        queue = queue if measured.queue is None else measured.queue
    groups = [group.model_dump() for group in plugged]
    return station.model_dump() | {"plugged_at_start": groups, "queue_at_start": queue}
