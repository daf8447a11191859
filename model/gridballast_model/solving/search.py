"""The search for a plan and its proof: from a relaxation up to the full MILP.

Each step raises the bound or may give a better plan. The search ends as soon as the two are within
the gap.
"""

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.aggregation import find_aggregates
from gridballast_model.formulation.full import Formulation, formulate
from gridballast_model.formulation.relaxation import Relaxation, relax
from gridballast_model.request.size import model_variables
from gridballast_model.solving.bounding import (
    BOUND_SHARE,
    branch,
    prepare,
)
from gridballast_model.solving.finishing import finish
from gridballast_model.solving.first_plan import from_one_bus
from gridballast_model.solving.holdable import with_forgiven_shortfall, with_moderate_prices
from gridballast_model.solving.improving import round_and_improve
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.planning import plan_like, round_and_finish
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from gridballast_model.solving.state import SearchState

_SMALL = 1_500  # variables, up to which the full model is as quick as its relaxation
_TOO_BIG = 1_000_000  # variables, past which the full model is of no use within any time limit
_VARIABLES_PER_S = 10_000  # a cautious rate of building and presolving
# Up to these sizes, the relaxation is quickest to branch on as a whole.
_FEW_COMMITMENTS, _FEW_ROWS = 60, 12_000
_NODES = 1_000  # before a first plan, since a site with flat prices has no end of equal choices
_EXACT_ROUNDS = 4  # each plan adds planes, which may change the best commitment


def search(state: SearchState, case: Case) -> None:
    """Leave the best plan and bound in `state`, or raise `Infeasible`, `OutOfTime` or `Ended`."""
    size = model_variables(case.request)
    state.enter("building")
    case = with_moderate_prices(state, case)
    if size <= _SMALL:
        built = formulate(case)
        linearised = LinearisedModel.of(state, built)
        prepare(linearised, Problem.of(built.system.model))
    else:
        case = with_forgiven_shortfall(state, case)
        relaxation = relax(case, find_aggregates(case))
        linearised = LinearisedModel.of(state, relaxation)
        commitments = len(labels(relaxation.system.generation.counted))
        if commitments <= _FEW_COMMITMENTS and relaxation.system.model.linopy.ncons <= _FEW_ROWS:
            _branch_on_relaxation(linearised, case, relaxation)
        else:
            round_and_improve(linearised, case, relaxation)
        # Building and presolving cannot be interrupted, so with a plan in hand do not overrun.
        state.time_limit_reached |= (
            bool(state.best) and state.seconds_left < size / _VARIABLES_PER_S
        )
        state.check_progress()
        if size > _TOO_BIG or (state.best and state.time_limit_reached):
            return
        state.enter("improving" if state.best else "building")
        built = formulate(case)
        linearised = linearised.on(built)
    _with_fractional_vehicles(linearised, built)
    if not state.done:
        _exactly(linearised, built)
    state.check_progress()


def _branch_on_relaxation(linearised: LinearisedModel, case: Case, relaxation: Relaxation) -> None:
    units = relaxation.system.generation
    if linearised.network:
        from_one_bus(linearised, case)
    problem, gap = Problem.of(relaxation.system.model), case.request.options.solver.gap
    prepare(linearised, problem)
    if units.on_by_kind is not None:
        problem = problem.relaxed(labels(units.on))
    # With several aggregates, the binaries for full stations are many, and gain little.
    several = relaxation.full.sizes["station"] > 1
    lighter = problem.relaxed(labels(relaxation.full)) if several else problem
    quick = SolveOptions(gap=BOUND_SHARE * gap, nodes=_NODES, lean=True)
    for attempt, options in ((lighter, quick), (problem, SolveOptions(gap=0.01 * gap, lean=True))):
        if (values := branch(linearised, attempt, options)) is not None:
            plan_like(linearised, case, relaxation, values, thorough=options is not quick)


def _with_fractional_vehicles(linearised: LinearisedModel, built: Formulation) -> None:
    system, problem = built.system, Problem.of(built.system.model)
    counts = labels(
        built.charging.size, system.traffic.moves, system.traffic.turned_away, built.running
    )
    gap = BOUND_SHARE * linearised.state.request.options.solver.gap
    nodes = None if linearised.state.best else _NODES
    values = branch(linearised, problem.relaxed(counts), SolveOptions(gap=gap, nodes=nodes))
    if values is not None:
        decided = labels(system.generation.on, built.full, system.armed_at_all)
        round_and_finish(linearised, built, problem.fixed(decided, values[decided]), thorough=True)


def _exactly(linearised: LinearisedModel, built: Formulation) -> None:
    """The MILP itself, with a binary against each two-way flow that a solution has used."""
    state, model = linearised.state, built.system.model
    options = SolveOptions(gap=0.9 * state.request.options.solver.gap)
    rounds = 0
    while not state.done and (values := branch(linearised, Problem.of(model), options)) is not None:
        finish(linearised, built, values)
        added = [flow.forbid_overlaps(model, values) for flow in built.system.two_way]
        rounds += 1
        if not any(added) and rounds >= (_EXACT_ROUNDS if linearised.transients else 1):
            return
