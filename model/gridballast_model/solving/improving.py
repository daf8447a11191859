"""The search on a large relaxation: one core improves the plan while another raises the bound."""

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.background import Background
from gridballast_model.solving.bounding import RelaxedModel, Root, raise_bound, solve_root
from gridballast_model.solving.finishing import Finished, cheaper, recommit
from gridballast_model.solving.first_plan import (
    from_hardest_day,
    from_lp,
    from_start,
    solve_mean_day,
)
from gridballast_model.solving.lazy_rows import LazyRows
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.neighbourhoods import Neighbourhoods, round_units
from gridballast_model.solving.planning import plan_like
from gridballast_model.solving.problem import Outcome, labels

_WINDOW = 60  # commitments in each of the first windows


def round_and_improve(linearised: LinearisedModel, case: Case, relaxation: Relaxation) -> None:
    """Round the relaxation's LP to a plan, and choose its units and vehicles again in turn."""
    state, model = linearised.state, RelaxedModel.of(linearised, relaxation)
    # The first plans linearise on their own, since the LP does so at the same time.
    apart = LinearisedModel.of(state, relaxation)
    units = labels(relaxation.system.generation.counted)
    length = max(_WINDOW * case.steps // max(len(units), 1), 2)
    state.enter("planning")
    with Background(state) as background:
        guessed = background.start(lambda: _seed(model, case), state.report_progress)
        solved = background.start(lambda: solve_root(model), state.report_progress)
        plan = from_start(apart, case, relaxation) or from_hardest_day(apart, case)
        # Only now, since the LP often proves a suggested commitment, and branching is slow to stop.
        branched = background.start(lambda: raise_bound(solved(), length), state.check_progress)
        state.enter("bounding")
        if mean := guessed():
            state.enter("improving" if state.best else "planning")
            # Planes that were found with no help from the vehicles may allow too little of it.
            apart.learn_from(mean.model.linearised)
            plan = cheaper(plan, from_lp(apart, case, mean))
        if (root := solved()) is None or state.done:
            return
        state.expect_long_steps()
        state.enter("improving" if state.best else "planning")
        guide = round_units(state, relaxation, root.problem, root.values)
        if guide.values is not None and not (mean and plan):
            plan = cheaper(plan, plan_like(linearised, case, relaxation, guide.values))
        state.restart_stall_clock()
        if plan:
            _improve(case, root, guide, plan, length)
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


def _improve(case: Case, root: Root, guide: Outcome, plan: Finished, length: int) -> None:
    """Choose the units again in the relaxation, and in the plan once that gains no more.

    The relaxation is the quicker, and its vehicles can still stay and go as suits other units. The
    windows double in length whenever neither gains.
    """
    model, linearised, state = root.model, root.model.linearised, root.model.linearised.state
    relaxed, own = Neighbourhoods(state, model.relaxation), Neighbourhoods(state, plan.built)
    misleads = False
    while length < 2 * case.steps:
        state.enter("improving")
        better = None if misleads else _better_guide(model, relaxed, guide, length)
        if better and better.values is not None:
            guide, made = better, plan_like(linearised, case, model.relaxation, better.values)
            # Its units then lean on more than real vehicles can give.
            misleads = made is None
        elif made := _better_plan(linearised, own, plan, length):
            units = made.values[labels(made.built.system.generation.counted)]
            made = cheaper(made, _plan_with(case, root, units)) if misleads else made
        else:
            length *= 2
        if made and made.objective < plan.objective:
            plan = made
        if own.built is not plan.built:
            own = Neighbourhoods(state, plan.built)


def _plan_with(case: Case, root: Root, units: Floats, *, thorough: bool = False) -> Finished | None:
    """Make a plan with a commitment, guided by the relaxation's best vehicles for it."""
    model = root.model
    counted = labels(model.relaxation.system.generation.counted)
    values = model.solve_lp(model.problem.fixed(counted, units), root.lp).values
    if values is None:
        values = root.values.copy()
        values[counted] = units
    return plan_like(model.linearised, case, model.relaxation, values, thorough=thorough)


def _better_guide(
    model: RelaxedModel, neighbourhoods: Neighbourhoods, guide: Outcome, length: int
) -> Outcome | None:
    if guide.values is None:
        return None
    model.lazy.take_in(guide.values)
    if model.linearised.transients:
        model.linearised.relinearise(guide.values, transients=0.02)

    def enough(gain: float) -> bool:
        return guide.objective - gain < model.linearised.state.promising <= guide.objective

    return neighbourhoods.improve(model.complete(model.problem), guide.values, length, enough)


def _better_plan(
    linearised: LinearisedModel, neighbourhoods: Neighbourhoods, plan: Finished, length: int
) -> Finished | None:
    if not len(plan.built.vehicle_columns):
        return None  # The relaxation is then the model itself.
    state, lazy = linearised.state, LazyRows(plan.built, plan.problem)
    lazy.take_in(plan.values)
    problem = lazy.leave_out(linearised.on(plan.built).complete(plan.problem, "bound"))
    found = neighbourhoods.improve(
        problem, plan.values, length, lambda gain: plan.objective - gain < state.good_enough
    )
    made = recommit(linearised, plan, found.values) if found and found.values is not None else None
    return made if made and made.objective < plan.objective else None
