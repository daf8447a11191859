"""Better commitments, from MILPs in which most of a solution is held as it is."""

from collections.abc import Iterator

import numpy as np

from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.solving.finishing import Finished, recommit
from gridballast_model.solving.lazy_rows import LazyRows
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from gridballast_model.solving.state import SearchState

_TRACE = 1e-6
_NODES = 100
_GAP_SHARE = 0.1
_WORTHWHILE = 0.02  # of the gap
_TIME_SHARE = 0.4


def _options(state: SearchState, start: Floats | None = None) -> SolveOptions:
    gap = max(_GAP_SHARE * state.request.options.solver.gap, 1e-4)
    return SolveOptions(gap=gap, nodes=_NODES, start=start, lean=True)


def round_units(
    state: SearchState, built: Formulation | Relaxation, problem: Problem, values: Floats
) -> Floats | None:
    """A solution whose units are the whole numbers beside an LP's.

    It is sought first with the vehicles held as they are in the LP, which is several times quicker.
    """
    units = labels(built.system.generation.counted)
    low, high = np.floor(values[units] + _TRACE), np.ceil(values[units] - _TRACE)
    problem = problem.relaxed(built.vehicle_columns)
    near = problem.bounded(units, low, high)
    for attempt in (near.held(built.vehicle_columns, values), near):
        found = state.solve(attempt, _options(state), _TIME_SHARE).values
        if found is not None:
            return found
    return None


def improve_units(
    linearised: LinearisedModel, plan: Finished, fractional: Floats | None, length: int
) -> Finished | None:
    """Choose a plan's units again, first where any LP disagrees, and then window by window."""
    state, built = linearised.state, plan.built
    state.check_progress()
    linearised, lazy = linearised.on(built), LazyRows(built, plan.problem)
    lazy.take_in(plan.values)
    problem = lazy.leave_out(linearised.complete(plan.problem, "bound"))
    integers = np.flatnonzero(problem.integer)
    # The rows of a linearisation may have moved since the plan was made.
    everything = np.arange(len(plan.problem.cost))
    for held in (everything, np.append(integers, built.vehicle_columns), integers):
        if (outcome := state.solve(problem.held(held, plan.values))).values is not None:
            break
    else:
        return None
    values, first, tolerance = outcome.values, outcome.objective, state.objective - state.cutoff
    for held in _neighbourhoods(built, problem, values, fractional, length):
        if state.stalled:
            break  # What has been gained so far is still made a plan.
        outcome = state.solve(problem.held(held, values), _options(state, values), _TIME_SHARE)
        if outcome.values is not None and outcome.objective < problem.cost @ values:
            if problem.cost @ values - outcome.objective > _GAP_SHARE * tolerance:
                state.restart_stall_clock()
            values = outcome.values
            if plan.objective + outcome.objective - first < state.good_enough:
                break
    if first - problem.cost @ values < _WORTHWHILE * tolerance:
        return None
    return recommit(linearised, plan, values)


def _neighbourhoods(
    built: Formulation, problem: Problem, values: Floats, fractional: Floats | None, length: int
) -> Iterator[Indices]:
    """The columns that each one holds."""
    units, steps = labels(built.system.generation.counted), built.system.case.steps
    if fractional is not None:
        yield np.append(built.vehicle_columns, units[np.abs(values[units] - fractional) < 0.01])
    slots, _ = problem.slots(built.system.model.slots)
    # Starts and the like must follow the units for a while after the window.
    follows = np.zeros(len(slots), bool)
    follows[labels(built.system.generation.starts)] = True
    for begin in range(0, max(steps - length // 2, 1), max(length // 2, 1)):
        yield np.flatnonzero(((slots < begin) | (slots >= begin + length)) & ~follows)
