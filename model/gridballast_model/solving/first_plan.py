"""A first plan, with a commitment that is quick to come by."""

from dataclasses import replace

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.aggregation import find_aggregates
from gridballast_model.formulation.relaxation import Relaxation, relax
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.bounding import BOUND_SHARE, TIME_SHARE, RelaxedModel, Root, prepare
from gridballast_model.solving.candidates import shortest_cohorts
from gridballast_model.solving.finishing import Finished
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.neighbourhoods import round_units
from gridballast_model.solving.one_day import hardest_day, mean_day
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
    model = replace(model, problem=model.problem.fixed(known, start[known]))
    lp = model.solve_lp(model.problem)
    if lp.values is None or model.problem.integer.any():
        return from_lp(linearised, case, Root.of(model, lp))
    return plan_like(linearised, case, relaxation, lp.values)


def solve_mean_day(linearised: LinearisedModel, case: Case) -> Root | None:
    """The relaxation of the scenarios' mean, with the rows that its LP calls for, and that LP."""
    relaxation = relax(mean_day(_on_one_bus(linearised, case)), find_aggregates(case))
    model = RelaxedModel.of(LinearisedModel.of(linearised.state, relaxation), relaxation)
    return Root.of(model, model.solve_lp(model.problem))


def from_lp(linearised: LinearisedModel, case: Case, root: Root | None) -> Finished | None:
    """Plan with whole numbers of units beside those of a relaxation's LP."""
    if root is None:
        return None
    relaxation = root.model.relaxation
    rounded = round_units(linearised.state, relaxation, root.problem, root.values).values
    return None if rounded is None else plan_like(linearised, case, relaxation, rounded)


def from_hardest_day(linearised: LinearisedModel, case: Case) -> Finished | None:
    """Plan with enough units for the greatest net load, with no help from the vehicles."""
    hardest = hardest_day(_on_one_bus(linearised, case))
    relaxation = relax(hardest, find_aggregates(hardest))
    model = RelaxedModel.of(LinearisedModel.of(linearised.state, relaxation), relaxation)
    values = model.solve_lp(model.problem).values
    if values is None:
        return None
    units = values[labels(relaxation.system.generation.counted)].reshape(-1, case.steps)
    cohorts = shortest_cohorts(case, relaxation, values)
    return plan_simply(linearised, cohorts, _kept_running(np.ceil(units - 0.01), hardest))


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
