"""What a reader should know before trusting a result. No warning stops a solve."""

from collections.abc import Iterable, Iterator

import numpy as np

from gridballast_model.request import ScheduleRequest
from gridballast_model.request.charging import Station
from gridballast_model.request.microgrid import Battery
from gridballast_model.result import plausibility
from gridballast_model.result.input_notes import input_notes
from gridballast_model.result.promises import ideal_governors, reserve_held
from gridballast_model.result.schedule import ResultWarning, ScheduleResult
from gridballast_model.rules.services import has_grid_former, is_connected, is_ideal
from gridballast_model.rules.voltage import plans_island_voltage

# In simulation, converters that lag 0.2 s oscillate at several times the machines' inertia. The
# gain of their loop rises with the square of their speed, so quicker ones count for more.
_MOST_SYNTHETIC_RATIO, _CALM_LAG_S = 2, 0.2
_NO_INERTIA = 1e-6  # MW·s/Hz
_NO_SHORTFALL_KWH = 1e-3


def with_warnings(request: ScheduleRequest, result: ScheduleResult) -> ScheduleResult:
    """The result as it is published. One from an earlier release gains the warnings it lacks."""
    return (
        result
        if result.warnings
        else result.model_copy(update={"warnings": list(_warnings(request, result))})
    )


def _warnings(request: ScheduleRequest, result: ScheduleResult) -> Iterator[ResultWarning]:
    yield from plausibility.suspect_inputs(request)
    yield from input_notes(request)
    yield from _grid_forming(request)
    # The rest qualify a plan, and would only distract from the reason that there is none.
    if result.status == "succeeded":
        yield from _vehicles_short(request, result)
        yield from _units_short(request, result)
        yield from _reserve(request, result)
        yield from _reserve_gaps(request, result)
        yield from _governors(request)
        yield from _synthetic_inertia(request, result)
        yield from _network(request)


def _grid_forming(request: ScheduleRequest) -> Iterator[ResultWarning]:
    if not has_grid_former(request):
        yield ResultWarning(
            kind="no_grid_forming_source",
            field="microgrid",
            message="Nothing here can form the grid, so the site would go dark on losing the "
            "main grid, whatever the plan. Add a generator, or set grid_forming on a battery, "
            "station or renewable source that can.",
        )
    for index, station in enumerate(request.charging.stations):
        arrivals = request.forecast.arrivals.get(station.id)
        uncertain = arrivals is not None and any(arrivals.error_std or ())
        if station.grid_forming and (uncertain or not station.max_discharge_kw):
            doubt = (
                "its vehicles may not come" if station.max_discharge_kw else "it cannot discharge"
            )
            yield ResultWarning(
                kind="doubtful_grid_forming",
                field=f"charging.stations[{index}].grid_forming",
                message=f"Station {station.id!r} is trusted to form the grid wherever one vehicle "
                f"is planned there, though {doubt}. Unless it has a store of its own, unset this.",
            )


def _vehicles_short(request: ScheduleRequest, result: ScheduleResult) -> Iterator[ResultWarning]:
    for index, station in enumerate(request.charging.stations):
        cohorts = result.stations[station.id].cohorts if result.stations else []
        if short := [c for c in cohorts if c.vehicles and c.shortfall_kwh > _NO_SHORTFALL_KWH]:
            count, worst = sum(c.vehicles for c in short), max(c.shortfall_kwh for c in short)
            yield ResultWarning(
                kind="vehicle_shortfall",
                field=f"charging.stations[{index}]",
                message=f"At station {station.id!r}, {count} "
                f"{'vehicle leaves' if count == 1 else 'vehicles leave'} short of the target, by "
                f"{sum(c.vehicles * c.shortfall_kwh for c in short):,.6g} kWh in all and at most "
                f"{worst:.4g} kWh each.",
            )


def _units_short(request: ScheduleRequest, result: ScheduleResult) -> Iterator[ResultWarning]:
    for index, group in enumerate(request.microgrid.generators):
        on = result.dispatch.commitment[group.id] if result.dispatch else []
        if slots := sum(units < group.min_units_on for units in on):
            yield ResultWarning(
                kind="min_units_on_unmet",
                field=f"microgrid.generators[{index}].min_units_on",
                message=f"Generator {group.id!r} runs fewer units than min_units_on in {slots} of "
                f"{len(on)} slots, because they are out of service or within min_down_h.",
            )


def _reserve(request: ScheduleRequest, result: ScheduleResult) -> Iterator[ResultWarning]:
    if not any(request.forecast.reserve_up_mw or ()):
        yield ResultWarning(
            kind="no_reserve",
            field="forecast.reserve_up_mw",
            message="No upward reserve is given. If net load comes above every scenario, the "
            "planned units may have no secure dispatch.",
        )
    for held in reserve_held(result):
        if held.short_slots:
            worst = int(held.shortfall_mw.argmax())
            yield ResultWarning(
                kind="reserve_shortfall",
                field=f"forecast.reserve_{held.direction}_mw",
                message=f"The {held.direction}ward reserve falls short in {held.short_slots} of "
                f"{result.horizon.steps} slots, by up to {held.shortfall_mw[worst]:.4g} MW in "
                f"slot {worst}. The plan covers only the reserve that is held.",
            )


def _reserve_gaps(request: ScheduleRequest, result: ScheduleResult) -> Iterator[ResultWarning]:
    """Only the ends of the range have a dispatch, and a unit that starts may overshoot between."""
    if result.reserve is None or result.reserve.up is None or result.dispatch is None:
        return
    groups, top = request.microgrid.generators, result.reserve.up.dispatch
    running = [
        np.min([power.generators[g.id].units_on for power in result.dispatch.scenarios.values()], 0)
        for g in groups
    ]
    span = sum(on * (g.rated_mw - g.min_mw) for g, on in zip(groups, running, strict=True))
    span += sum(np.add(r.output_mw, r.curtailed_mw) for r in top.renewables.values())
    for index, (group, on) in enumerate(zip(groups, running, strict=True)):
        overshoots = (np.array(top.generators[group.id].units_on) > on) & (group.min_mw > span)
        if overshoots.any():
            yield ResultWarning(
                kind="reserve_gap",
                field=f"microgrid.generators[{index}].min_mw",
                message=f"In {overshoots.sum()} slots the upward reserve rests on starting "
                f"{group.id!r}, whose minimum output is more than running units and renewables "
                "can make room for. Some net loads inside the range may have no dispatch.",
            )


def _governors(request: ScheduleRequest) -> Iterator[ResultWarning]:
    if is_connected(request) and (ideal := ideal_governors(request)):
        first, others = request.microgrid.generators[ideal[0]].id, len(ideal) - 1
        groups = f"{first!r} and {others} more" if others else repr(first)
        yield ResultWarning(
            kind="ideal_governors",
            field=f"microgrid.generators[{ideal[0]}].droop",
            message=f"Ideal governors are assumed for {groups}, which give all their response "
            "however little frequency moves. Real ones may let it pass its limits: give droop "
            "and governor_lag_s.",
        )


def _quickness(converters: Iterable[Battery | Station]) -> float:
    """How many times their inertia counts, by the shortest lag of those that follow the grid."""
    following = (one for one in converters if not one.grid_forming)
    lags = [one.inertia_lag_s for one in following if one.max_inertia_constant_s != 0]
    return (_CALM_LAG_S / min([_CALM_LAG_S, *filter(None, lags)])) ** 2


def _synthetic_inertia(request: ScheduleRequest, result: ScheduleResult) -> Iterator[ResultWarning]:
    if result.inertia is None:
        return
    scenarios = result.inertia.scenarios.values()
    machines = np.array([one.generator_inertia_mws_per_hz for one in scenarios])
    batteries = np.array([one.battery_inertia_mws_per_hz for one in scenarios])
    vehicles = np.array([one.ev_inertia_offered_mws_per_hz for one in scenarios])
    synthetic = batteries + vehicles
    batteries *= _quickness(one for one in request.microgrid.batteries if one.synthetic_inertia)
    vehicles *= _quickness(request.charging.stations)
    high = batteries + vehicles > _MOST_SYNTHETIC_RATIO * machines + _NO_INERTIA
    if not high.any():
        return
    ratio = np.where(high, synthetic / np.maximum(machines, _NO_INERTIA), 0)
    worst = np.unravel_index(ratio.argmax(), ratio.shape)
    extent = (
        f"it is {ratio[worst]:.3g} times theirs"
        if machines[worst] > _NO_INERTIA
        else "machines give none"
    )
    counted = np.where(high, batteries + vehicles, 1) / np.where(high, synthetic, 1)
    yield ResultWarning(
        kind="high_synthetic_inertia",
        field="charging.stations" if vehicles[worst] > batteries[worst] else "microgrid.batteries",
        message=f"Synthetic inertia is more than {_MOST_SYNTHETIC_RATIO / counted.max():.2g} times "
        f"the machines' in {high.any(axis=0).sum()} of {result.horizon.steps} slots, and in "
        f"slot {worst[1]} {extent}. Converters can oscillate at such settings: check them in a "
        "dynamic study, or set max_inertia_constant_s.",
    )


def _network(request: ScheduleRequest) -> Iterator[ResultWarning]:
    if request.microgrid.network and is_connected(request) and not plans_island_voltage(request):
        doubt = (
            "With ideal dynamics, voltages and losses are checked only while the main grid is "
            "there. After an islanding, voltage may collapse where few units run, and frequency "
            "may pass its limits by a few percent."
            if is_ideal(request)
            else "The plan assumes that something holds the voltage at the grid's bus after an "
            "islanding, with whatever reactive power that takes. This is checked only where "
            "generators have a reactive range and nothing else forms the grid."
        )
        yield ResultWarning(
            kind="islanded_network_unchecked",
            field="microgrid.network",
            message=f"{doubt} Check the network in a dynamic study.",
        )
