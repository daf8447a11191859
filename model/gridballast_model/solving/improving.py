"""The search on a large relaxation: one core improves the plan while another raises the bound."""

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.background import Background
from gridballast_model.solving.bounding import RelaxedModel, Root, raise_bound, solve_root
from gridballast_model.solving.finishing import Finished, cheaper
from gridballast_model.solving.first_plan import (
    from_hardest_day,
    from_lp,
    from_start,
    solve_mean_day,
)
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.neighbourhoods import improve_units
from gridballast_model.solving.planning import plan_like
from gridballast_model.solving.problem import labels

_WINDOW = 60  # commitments in each of the first windows


def round_and_improve(linearised: LinearisedModel, case: Case, relaxation: Relaxation) -> None:
    """Round the relaxation's LP to a plan, and choose its units and vehicles again in turn."""
    state, model = linearised.state, RelaxedModel.of(linearised, relaxation)
    # The first plan linearises on its own, since the LP does so at the same time.
    apart = LinearisedModel.of(state, relaxation)
    units = labels(relaxation.system.generation.counted)
    length = max(_WINDOW * case.steps // max(len(units), 1), 2)
    state.enter("planning")
    with Background(state) as background:
        guessed = background.start(lambda: _seed(model, case), state.report_progress)
        solved = background.start(lambda: solve_root(model), state.report_progress)
        branched = background.start(lambda: raise_bound(solved(), length), state.check_progress)
        plan = from_start(apart, case, relaxation) or from_hardest_day(apart, case)
        state.enter("bounding")
        if mean := guessed():
            state.enter("improving" if state.best else "planning")
            plan = cheaper(plan, from_lp(apart, case, mean))
        if (root := solved()) is None or state.done:
            return
        state.enter("improving" if state.best else "planning")
        if not (mean and plan):
            plan = cheaper(plan, from_lp(linearised, case, root))
        state.restart_stall_clock()
        if plan:
            _improve(case, root, plan, length)
        state.enter("bounding")
        values = branched()
    if values is not None:
        _plan_with(case, root, values[units], thorough=True)


def _seed(model: RelaxedModel, case: Case) -> Root | None:
    """With real dynamics the LP takes many rounds to find its rows, so the mean day finds them."""
    mean = solve_mean_day(model.linearised, case) if model.linearised.transients else None
    if mean:
        model.learn_from(mean.model)
    return mean


def _improve(case: Case, root: Root, plan: Finished, length: int) -> None:
    """The windows double in length whenever a pass over them gains nothing."""
    model = root.model
    fractional: Floats | None = root.values[labels(model.relaxation.system.generation.counted)]
    while length < 2 * case.steps:
        model.linearised.state.enter("improving")
        better = improve_units(model.linearised, plan, fractional, length)
        fractional = None  # The windows take over from there.
        if better and better.objective < plan.objective:
            units = better.values[labels(better.built.system.generation.counted)]
            plan = cheaper(better, _plan_with(case, root, units)) or better
        else:
            length *= 2


def _plan_with(case: Case, root: Root, units: Floats, *, thorough: bool = False) -> Finished | None:
    """Make a plan with a commitment, guided by the relaxation's best vehicles for it."""
    model = root.model
    counted = labels(model.relaxation.system.generation.counted)
    values = model.solve_lp(model.problem.fixed(counted, units), root.lp).values
    if values is None:
        values = root.values.copy()
        values[counted] = units
    return plan_like(model.linearised, case, model.relaxation, values, thorough=thorough)
