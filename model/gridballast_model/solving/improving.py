"""The search on a large relaxation: one core improves the plan while another raises the bound."""

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.background import in_background
from gridballast_model.solving.bounding import RelaxedModel, Root, raise_bound, solve_root
from gridballast_model.solving.finishing import Finished, cheaper
from gridballast_model.solving.first_plan import from_hardest_day, from_start
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.neighbourhoods import improve_units, round_units
from gridballast_model.solving.planning import plan_like
from gridballast_model.solving.problem import labels

_WINDOW = 60  # commitments in each of the first windows


def round_and_improve(linearised: LinearisedModel, case: Case, relaxation: Relaxation) -> None:
    """Round the relaxation's LP to a plan, and choose its units and vehicles again in turn."""
    state, model = linearised.state, RelaxedModel.of(linearised, relaxation)
    # The first plan linearises on its own, since the LP does so at the same time.
    apart = LinearisedModel.of(state, relaxation)
    state.enter("planning")
    with in_background(state, lambda: solve_root(model), state.report_progress) as solved:
        plan = from_start(apart, case, relaxation) or from_hardest_day(apart, case)
        state.enter("bounding")
        root = solved()
    if root is None or state.done:
        return
    units = labels(relaxation.system.generation.counted)
    length = max(_WINDOW * case.steps // max(len(units), 1), 2)
    with in_background(
        state, lambda: raise_bound(model, root, length), state.check_progress
    ) as branched:
        state.enter("improving" if state.best else "planning")
        if (values := round_units(state, relaxation, root.problem, root.values)) is not None:
            plan = cheaper(plan, plan_like(linearised, case, relaxation, values))
        state.restart_stall_clock()
        if plan:
            _improve(model, case, root, plan, length)
        state.enter("bounding")
        values = branched()
    if values is not None:
        _plan_with(model, case, root, values[units], thorough=True)


def _improve(model: RelaxedModel, case: Case, root: Root, plan: Finished, length: int) -> None:
    """The windows double in length whenever a pass over them gains nothing."""
    fractional = root.values[labels(model.relaxation.system.generation.counted)]
    while length < 2 * case.steps:
        model.linearised.state.enter("improving")
        better = improve_units(model.linearised, plan, fractional, length)
        if better and better.objective < plan.objective:
            units = better.values[labels(better.built.system.generation.counted)]
            plan = cheaper(better, _plan_with(model, case, root, units)) or better
        else:
            length *= 2


def _plan_with(
    model: RelaxedModel, case: Case, root: Root, units: Floats, *, thorough: bool = False
) -> Finished | None:
    """Make a plan with a commitment, guided by the relaxation's best vehicles for it."""
    counted = labels(model.relaxation.system.generation.counted)
    values = model.solve_lp(model.problem.fixed(counted, units), root.lp).values
    if values is None:
        values = root.values.copy()
        values[counted] = units
    return plan_like(model.linearised, case, model.relaxation, values, thorough=thorough)
