"""From a commitment to whole vehicles."""

from dataclasses import replace

import numpy as np

from gridballast_model.formulation.algebra import evaluate
from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.routing import by_station
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.solving.linearised import MANY_ROWS, LinearisedModel
from gridballast_model.solving.problem import Problem, SolveOptions, labels

_TRACE = 1e-6  # vehicles
_NODES = 200
_VAST_ROWS = 80_000  # past which the simplex method can take minutes
_LOSS = 0.5  # of the gap


class TooDear(Exception):
    """Even with fractions of vehicles, a commitment costs more than the best plan."""


def round_vehicles(
    linearised: LinearisedModel, built: Formulation, problem: Problem, *, thorough: bool
) -> Floats | None:
    """A solution with whole numbers throughout, searched for near the LP's.

    Handed every count at once, a MILP solver can branch for minutes without finding any. Held to
    the two whole numbers beside the LP's, it finds one at the root, and loses almost nothing.
    Unless `thorough`, vehicles queue only where they must, and it may raise `TooDear`.
    """
    system = built.system
    counts = labels(built.charging.size, system.traffic.moves, system.traffic.turned_away)
    # Which chargers run is left for finishing to decide.
    problem = problem.relaxed(labels(built.running))
    gap = max(linearised.state.request.options.solver.gap / 10, 1e-5)
    vast = len(problem.row_labels) > _VAST_ROWS
    options = SolveOptions(gap=gap, nodes=_NODES, lean=True, interior=vast)
    on = labels(system.generation.on, system.generation.on_by_kind)
    if linearised.network and problem.integer[on].any():
        # Branching is too slow on curved losses; their tangents at the LP's solution will do.
        if not linearised.find_tangent(problem):
            return None
        units = problem.relaxed(np.append(counts, labels(built.full)))
        if (values := linearised.solve(units, options, "bound").values) is None:
            return None
        problem = problem.fixed(on, values[on])
    fractional, full = problem.relaxed(counts), labels(built.full)
    settled, quick = None, not thorough and len(problem.row_labels) > MANY_ROWS
    if not thorough:
        settled = linearised.solve_and_relinearise(fractional.fixed(full, 0), options).values
        if settled is None:
            settled = _settle_queues(linearised, built, fractional, options, branch=False)
    # Branching on queues can take a minute, which is too long for the last of a gap.
    if settled is None and not (quick and linearised.state.nearly_done):
        settled = _settle_queues(linearised, built, fractional, options, branch=True)
    if settled is None:
        return None
    decided = np.concatenate([on, full, labels(system.armed_at_all)])
    problem, near = problem.fixed(decided, settled[decided]), settled[counts]
    # Within its gap, the solver would as soon round to a trace less reserve as not.
    short = labels(system.supply.reserve.shortfall if system.supply.reserve else None)
    held = problem.bounded(short, 0, settled[short])
    if quick:
        cost = float(evaluate(system.costs.objective(system.case), settled))
        if cost > linearised.state.objective + _LOSS * linearised.state.tolerance(cost):
            raise TooDear
        nearest = _nearest(linearised, built, held, counts, settled)
        if nearest is not None:
            return nearest
    attempts = [(held, 0), (held, 1)] if len(short) else []
    for attempt, reach in (*attempts, (problem, 0), (problem, 1), (problem, 4)):
        low, high = np.floor(near + _TRACE) - reach, np.ceil(near - _TRACE) + reach
        outcome = linearised.solve(attempt.bounded(counts, low, high), options)
        if outcome.values is not None:
            return outcome.values
        options = SolveOptions(gap=gap, nodes=_NODES)
    return None


def _nearest(
    linearised: LinearisedModel,
    built: Formulation,
    problem: Problem,
    counts: Indices,
    values: Floats,
) -> Floats | None:
    """With the whole numbers that are nearest and add up, unless they cost much more.

    Only the rows that count vehicles choose them. On a large model, branching on all rows takes up
    to 20 times as long, and seldom does better.
    """
    state, traffic, columns = linearised.state, built.system.traffic, np.arange(len(problem.cost))
    low, high = np.floor(values[counts] + _TRACE), np.ceil(values[counts] - _TRACE)
    others = problem.lower < problem.upper
    others[np.append(counts, labels(traffic.queue, traffic.fleet_size))] = False
    distance = np.zeros(len(columns))
    distance[counts] = low + high - 2 * values[counts]
    counting = replace(problem.bounded(counts, low, high), cost=distance)
    counting = counting.part(np.flatnonzero(abs(problem.matrix) @ others == 0), columns)
    whole = state.solve(counting.relaxed(columns[others]), SolveOptions(gap=0.01, nodes=_NODES))
    if whole.values is None:
        return None
    found = linearised.solve(problem.held(counts, whole.values), SolveOptions(nodes=_NODES)).values
    if found is None:
        return None
    before, after = (float(problem.cost @ each[columns]) for each in (values, found))
    penalty = linearised.penalty(values)
    return found if after - before <= _LOSS * state.tolerance(before - penalty, penalty) else None


def _settle_queues(
    linearised: LinearisedModel,
    built: Formulation,
    problem: Problem,
    options: SolveOptions,
    *,
    branch: bool,
) -> Floats | None:
    """Decide where stations are full.

    Where a solution queues beside a free charger, either branch on it or just close that queue.
    """
    case, full = built.system.case, labels(built.full)
    queue, chargers = (
        by_station(case, built.system.traffic.queue),
        case.stations["free"].values.ravel(),
    )
    undecided = np.ones(len(full), bool)
    while True:
        values = linearised.solve_and_relinearise(problem.relaxed(full[undecided]), options).values
        if values is None:
            return None
        queuing = evaluate(queue, values).values.ravel() > _TRACE
        spare = evaluate(built.charging.plugged, values).values.ravel() < chargers - _TRACE
        early = queuing & spare & undecided
        if not early.any():
            values[full] = queuing
            return values
        # The same queue would otherwise move to the next station, one round at a time.
        slots = np.tile(
            early.reshape(built.full.labels.shape).any(axis=0), built.full.labels.shape[0]
        )
        if branch:
            undecided &= ~slots
        else:
            problem = problem.fixed(full[slots & spare], 0)
