"""The figures that a study keeps of a result."""

import numpy as np

from gridballast.formats.stays import shortfall, stay_s
from gridballast.studies.records import Outcome, Slots
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.horizon import Horizon
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import Cohort
from gridballast_model.rules.services import is_ideal


def _plugged_hours(cohort: Cohort, horizon: Horizon) -> float:
    start_s, end_s = stay_s(cohort, horizon)
    return (
        cohort.vehicles * (min(end_s, 60 * horizon.step_minutes * horizon.steps) - start_s) / 3600
    )


def measure(request: ScheduleRequest, result: ScheduleResult) -> Outcome:
    """A result's costs, drivers' time and inertia; or why it has no plan."""
    outcome = Outcome(
        status=result.status,
        reason=result.diagnosis.summary if result.diagnosis else result.error,
        currency=request.microgrid.currency,
        step_minutes=request.horizon.step_minutes,
        linearised=request.microgrid.network is not None or not is_ideal(request),
    )
    if solver := result.solver:
        outcome.solver, outcome.seconds = solver.name, solver.seconds
        outcome.time_limit_reached, outcome.stalled = solver.time_limit_reached, solver.stalled
    if not (solver and result.cost and result.dispatch and result.inertia and result.routing):
        return outcome

    steps, step_h = request.horizon.steps, request.horizon.step_h
    from_evs, inertia, units_on = np.zeros((3, steps))
    for scenario in request.forecast.scenarios:
        islanding = result.inertia.scenarios[scenario.id]
        from_evs += scenario.probability * np.array(islanding.ev_inertia_mws_per_hz)
        inertia += scenario.probability * np.array(islanding.inertia_mws_per_hz)
        for group in result.dispatch.scenarios[scenario.id].generators.values():
            units_on += scenario.probability * np.array(group.units_on)
    share = np.divide(from_evs, inertia, out=np.zeros(steps), where=inertia > 0)
    stations = (result.stations or {}).values()
    plugged = [sum(station.plugged[slot] for station in stations) for slot in range(steps)]
    queue = [sum(station.queue[slot] for station in stations) for slot in range(steps)]

    outcome.objective, outcome.bound, outcome.gap = result.cost.objective, solver.bound, solver.gap
    outcome.operating = result.cost.operating
    outcome.no_load_cost = result.cost.operating_breakdown.no_load
    outcome.vehicle_hours = result.cost.vehicle_hours
    cohorts = [cohort for station in stations for cohort in station.cohorts]
    outcome.plugged_hours = sum(_plugged_hours(cohort, request.horizon) for cohort in cohorts)
    outcome.queue_hours = sum(queue) * step_h
    outcome.shortfall_kwh = shortfall(cohorts).kwh
    outcome.rerouted_vehicles = sum(move.vehicles for move in result.routing.moves)
    outcome.ev_inertia_share = float(from_evs.sum() / inertia.sum()) if inertia.any() else 0
    outcome.peak_ev_inertia_share = float(share.max())
    if result.reserve:
        ends = (end for end in (result.reserve.up, result.reserve.down) if end)
        outcome.reserve_shortfall_mw = max(mw for end in ends for mw in end.shortfall_mw)
    outcome.slots = Slots(
        ev_inertia_mws_per_hz=from_evs.tolist(),
        ev_inertia_share=share.tolist(),
        units_on=units_on.tolist(),
        plugged=plugged,
        queue=queue,
    )
    return outcome
