"""Lower bounds on the cost, from a model that every plan satisfies."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.solving.lazy_rows import LazyRows
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.problem import Outcome, Problem, SolveOptions, labels
from gridballast_model.solving.starts import start_for
from gridballast_model.solving.state import SearchState

TIME_SHARE = 0.7  # of the time left, so that a solution found can still be made a plan
BOUND_SHARE = 0.3  # of the gap; the rest is left for what relaxing and rounding lose
_BOUNDING_ROUNDS = 2  # so that a commitment is not chosen on planes that are far from the truth
_LP_ROUNDS = 6
_WINDOW_NODES = 1_000
_LITTLE = 0.02  # of the gap: a round of rows that gains less than this is the last
_TANGENTS = 5  # of the losses, that are kept from the first rounds


class Infeasible(Exception):
    """No plan exists, as solving the given model proved."""

    def __init__(self, linearised: LinearisedModel) -> None:
        super().__init__()
        self.linearised = linearised


def _check_feasible(linearised: LinearisedModel, outcome: Outcome) -> None:
    if outcome.status == "infeasible" and linearised.state.best is None:
        raise Infeasible(linearised)


def weigh_shortfall(linearised: LinearisedModel, outcome: Outcome) -> None:
    """Learn from an LP how much of the objective is penalty, which no gap should be taken of."""
    if outcome.values is not None:
        penalty = linearised.penalty(outcome.values)
        linearised.state.expect(outcome.objective - penalty, penalty)


def prepare(linearised: LinearisedModel, problem: Problem) -> None:
    """Before branching on a small model: find tangents near a good solution, and weigh the gap."""
    if linearised.state.best is None:
        linearised.find_tangent(problem)
        if linearised.system.supply.reserve:
            weigh_shortfall(linearised, linearised.solve(problem.relaxed(), purpose="bound"))


def branch(linearised: LinearisedModel, problem: Problem, options: SolveOptions) -> Floats | None:
    """Raise the bound with a MILP; return a solution if it leaves room for a better plan."""
    state = linearised.state
    state.enter("improving" if state.best else "bounding")
    if options.lean or state.best is None:
        # Otherwise the best plan is handed over as a cutoff.
        options = replace(options, start=start_for(state, linearised.system))
    for _ in range(_BOUNDING_ROUNDS if linearised.transients else 1):
        outcome = state.prove(linearised.complete(problem, "bound"), options, TIME_SHARE)
        _check_feasible(linearised, outcome)
        if outcome.values is None or state.done:
            return None
        if linearised.relinearise(outcome.values, transients=0.02) or outcome.status != "solved":
            break
    assert outcome.values is not None
    state.enter("planning")
    linearised.keep_tangent()
    return outcome.values


@dataclass(frozen=True)
class RelaxedModel:
    """A large relaxation, with only the rows that solutions have come near."""

    linearised: LinearisedModel
    relaxation: Relaxation
    problem: Problem
    """With whole units. Stations that are full are many, and branching on them gains little."""
    lazy: LazyRows

    @classmethod
    def of(cls, linearised: LinearisedModel, relaxation: Relaxation) -> "RelaxedModel":
        """With few rows to begin with."""
        units, problem = relaxation.system.generation, Problem.of(relaxation.system.model)
        spread = None if units.on_by_kind is None else units.on
        problem = problem.relaxed(labels(relaxation.full, spread))
        return cls(linearised, relaxation, problem, LazyRows(relaxation, problem))

    def learn_from(self, mean: "RelaxedModel") -> None:
        """Begin with the rows that the mean day has called for."""
        self.linearised.learn_from(mean.linearised)
        self.lazy.learn_from(mean.lazy)

    def complete(self, problem: Problem) -> Problem:
        """As it is handed to the solver."""
        return self.lazy.leave_out(self.linearised.complete(problem, "bound"))

    def solve_lp(self, problem: Problem, like: Outcome | None = None) -> Outcome:
        """Solve again until the rows that are left out or linearised make little difference."""
        linearised, state, last = self.linearised, self.linearised.state, -np.inf
        outcome = like or Outcome("stopped")
        unaware = any(not len(each.rows.point) for each in linearised.transients[:1])
        for number in range(_LP_ROUNDS):
            # The first planes of real dynamics move the solution too far for its basis to help.
            afresh = number == 1 and unaware
            options = SolveOptions(basis=None if afresh else outcome.basis, interior=True)
            outcome = state.solve(self.complete(problem.relaxed()), options, TIME_SHARE)
            if outcome.values is None or outcome.status != "solved":
                break
            broken, near = self.lazy.take_in(outcome.values), outcome.values
            if linearised.network:
                # Tangents alone leave reactive power at its limits, where no plan would have it.
                curved = linearised.with_vehicles_held(problem.relaxed(), near).values
                near = near if curved is None else curved
            agrees = linearised.relinearise(near, transients=0.02)
            if not like and number < _TANGENTS:
                linearised.keep_tangent()
            gain, last = abs(outcome.objective - last), outcome.objective
            penalty = linearised.penalty(outcome.values)
            if (agrees and not broken) or gain < _LITTLE * state.tolerance(last - penalty, penalty):
                break
        return outcome


@dataclass(frozen=True)
class Root:
    """A relaxation with the rows that its LP called for, and that LP's optimum."""

    model: RelaxedModel
    problem: Problem
    lp: Outcome

    @classmethod
    def of(cls, model: RelaxedModel, lp: Outcome) -> "Root | None":
        """From the last round of an LP, which may have added rows. None if it has no optimum."""
        problem = model.complete(model.problem)
        if lp.values is not None:
            options = SolveOptions(basis=lp.basis, interior=True)
            lp = model.linearised.state.solve(problem.relaxed(), options, TIME_SHARE)
        return cls(model, problem, lp) if lp.status == "solved" else None

    @property
    def values(self) -> Floats:
        """By column."""
        assert self.lp.values is not None
        return self.lp.values


def solve_root(model: RelaxedModel) -> Root | None:
    """Raise the bound to the LP's. None if time runs out first."""
    linearised, lp = model.linearised, model.solve_lp(model.problem)
    _check_feasible(linearised, lp)
    weigh_shortfall(linearised, lp)
    if root := Root.of(model, lp):
        linearised.state.raise_bound(root.lp.bound)
    return root


def raise_bound(root: Root | None, length: int) -> Floats | None:
    """Branch on ever longer windows, and last on the whole relaxation; return its solution."""
    if root is None:
        return None
    linearised, system = root.model.linearised, root.model.relaxation.system
    state = linearised.state
    gap = BOUND_SHARE * state.request.options.solver.gap
    while length < system.case.steps:
        bound_by_windows(state, root, system.model.slots, length, gap / 5)
        length *= 2
    options = SolveOptions(gap=gap / 5, start=start_for(state, system), lean=True, interior=True)
    outcome = state.prove(root.problem, options, TIME_SHARE)
    _check_feasible(linearised, outcome)
    return outcome.values


def bound_by_windows(
    state: SearchState, root: Root, known_slots: Indices, length: int, gap: float
) -> None:
    """Branch on each window of slots alone, with its ties to the others at the LP's prices.

    The windows' objectives add up to the whole one, so their bounds do too. Branching on all at
    once would have to try every combination of their choices.
    """
    problem, duals, bound = root.problem, root.lp.duals, root.lp.objective
    if duals is None:
        return
    column_slots, row_slots = problem.slots(known_slots)
    reduced, steps = problem.cost - problem.matrix.T @ duals, int(column_slots.max()) + 1
    count = math.ceil(steps / length)
    window = np.arange(steps) * count // steps
    options = SolveOptions(gap=gap / count, nodes=_WINDOW_NODES, lean=True)
    for number in range(count):
        rows, own = np.flatnonzero(window[row_slots] == number), window[column_slots] == number
        cost = problem.matrix[rows].T @ duals[rows] + reduced * own
        columns = np.union1d(problem.matrix[rows].indices, np.flatnonzero(own))
        units = root.values[columns][problem.integer[columns]]
        if not np.allclose(units, units.round()):
            # The other windows count at their bounds so far, so this one's bound is the whole's.
            others = bound - cost @ root.values
            part = replace(problem, cost=cost).part(rows, columns).with_constant(others)
            bound = max(bound, state.prove(part, options, TIME_SHARE).bound)
