"""A first plan, with a commitment that is quick to come by."""

import numpy as np

from gridballast_model.arrays.case import Case, to_case
from gridballast_model.formulation.aggregation import find_aggregates
from gridballast_model.formulation.relaxation import Relaxation, relax
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.bounding import BOUND_SHARE, TIME_SHARE, RelaxedModel, prepare
from gridballast_model.solving.finishing import Finished
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.neighbourhoods import round_units
from gridballast_model.solving.planning import plan_like, plan_simply
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from gridballast_model.solving.starts import start_for


def _on_one_bus(linearised: LinearisedModel, case: Case) -> Case:
    """With the network's losses as load."""
    if linearised.network is None:
        return case
    one_bus, losses = case.on_one_bus(), linearised.network.flows.losses_mw
    one_bus.loads["demand_mw"].values[:1] += losses.reshape(-1, case.steps)
    return one_bus


def from_one_bus(linearised: LinearisedModel, case: Case) -> Finished | None:
    """Plan with the commitment that is best on one bus, which is far quicker to find."""
    state, one_bus = linearised.state, _on_one_bus(linearised, case)
    relaxation = relax(one_bus, find_aggregates(one_bus))
    gap, start = case.request.options.solver.gap, start_for(state, relaxation.system)
    options = SolveOptions(gap=BOUND_SHARE * gap, nodes=300, start=start, lean=True)
    state.enter("planning")
    alone, problem = LinearisedModel.of(state, relaxation), Problem.of(relaxation.system.model)
    prepare(alone, problem)
    values = state.solve(alone.complete(problem, "bound"), options, TIME_SHARE / 2).values
    return None if values is None else plan_like(linearised, case, relaxation, values)


def from_start(linearised: LinearisedModel, case: Case, relaxation: Relaxation) -> Finished | None:
    """Plan with the commitment that the request suggests, if there is one that can work."""
    start = start_for(linearised.state, relaxation.system)
    if start is None:
        return None
    model, known = RelaxedModel.of(linearised, relaxation), np.flatnonzero(~np.isnan(start))
    problem = model.problem.fixed(known, start[known])
    values = model.solve_lp(problem).values
    if values is not None and problem.integer.any():
        values = round_units(linearised.state, relaxation, model.complete(problem), values)
    return None if values is None else plan_like(linearised, case, relaxation, values)


def from_hardest_day(linearised: LinearisedModel, case: Case) -> Finished | None:
    """Plan with enough units for the greatest net load, with no help from the vehicles."""
    hardest = _hardest_day(_on_one_bus(linearised, case))
    relaxation = relax(hardest, find_aggregates(hardest))
    model = RelaxedModel.of(LinearisedModel.of(linearised.state, relaxation), relaxation)
    values = model.solve_lp(model.problem).values
    if values is None:
        return None
    units = values[labels(relaxation.system.generation.counted)].reshape(-1, case.steps)
    return plan_simply(linearised, case, _kept_running(np.ceil(units - 0.01), hardest))


def _hardest_day(case: Case) -> Case:
    """With one scenario, which has the greatest load and the least renewable power."""
    reserve = case.scenarios["reserve_mw"].clip(min=0)
    demand = (case.loads["demand_mw"] + case.load_shares * reserve).max("scenario")
    available = case.renewables["available_mw"].where(~case.scenarios["is_reserve"]).min("scenario")
    request = case.on_one_day(demand, available)
    forecast = request.forecast.model_copy(update={"reserve_up_mw": None, "reserve_down_mw": None})
    options = request.options.model_copy(update={"ev_inertia": False, "extra_dwell": False})
    return to_case(request.model_copy(update={"forecast": forecast, "options": options}))


def _kept_running(units: Floats, case: Case) -> Floats:
    """Raised until no unit runs or rests for less than its minimum time."""
    groups, kept = case.generators, units.copy()
    kind = groups["kind"].values
    for row, on in enumerate(kept):
        first = np.flatnonzero(kind == np.unique(kind)[row])
        up, down = (int(groups[name].values[first[0]]) for name in ("min_up", "min_down"))
        before = groups["units_on_at_start"].values[first].sum()
        for slot in range(len(on)):
            if on[slot] > before:
                on[slot : slot + up] = on[slot : slot + up].clip(min=on[slot])
            elif on[slot] < before:
                on[slot] = min(before, on[slot : slot + max(down, 1)].max())
            before = on[slot]
    return kept
