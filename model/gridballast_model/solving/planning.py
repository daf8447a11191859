"""From a solution of a relaxation to a plan."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import along, evaluate
from gridballast_model.formulation.cohorts import Cohorts
from gridballast_model.formulation.full import Formulation, formulate
from gridballast_model.formulation.pooled import risk_understating_moves
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.candidates import likely_cohorts
from gridballast_model.solving.finishing import Finished, cheaper, finish
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.neighbourhoods import round_units
from gridballast_model.solving.one_day import in_every_scenario
from gridballast_model.solving.problem import Problem, labels
from gridballast_model.solving.rounding import TooDear, round_vehicles


def plan_like(
    linearised: LinearisedModel,
    case: Case,
    relaxation: Relaxation,
    values: Floats,
    *,
    thorough: bool = False,
) -> Finished | None:
    """Make a plan with the relaxation's commitment, and with the cohorts that it calls for."""
    # Where nothing can be lost, an offer with no margin is none, which leaves a smaller model.
    trades = {
        each.support.direction: (evaluate(each.support.lost, values) > 1e-6).any("scenario")
        for each in relaxation.system.islandings
    }
    margins = {
        offer.name: in_every_scenario(offer.margin_at(values), case)
        * (trades[offer.direction] | offer.direction.falling)
        for offer in relaxation.offers
        if offer.margin_at
    }
    built = formulate(case, likely_cohorts(case, relaxation, values, thorough=thorough), margins)
    problem = _problem(built)
    if (arming := relaxation.system.arming) and arming.any is not None:
        # Branching on these in the full model is slow, and gains next to nothing.
        armed = in_every_scenario(evaluate(arming.mw.sum("load"), values), case) > 1e-6
        problem = problem.fixed(labels(built.system.armed_at_all), 1.0 * armed.values.ravel())
    units = in_every_scenario(evaluate(relaxation.system.generation.counted, values), case)
    wanted = units.values.ravel().round()
    least_penalty = linearised.on(relaxation).penalty(values)
    with linearised.state.planning():
        return _plan(linearised.on(built), built, problem, wanted, least_penalty, thorough=thorough)


def plan_simply(linearised: LinearisedModel, cohorts: Cohorts, units: Floats) -> Finished | None:
    """Make a quick plan, whose vehicles are routed as if none could be counted on.

    `units` are by kind and slot.
    """
    case = cohorts.case
    built = formulate(case, cohorts, defaultdict(lambda: along("time", np.zeros(case.steps))))
    counted = built.system.generation.counted
    wanted = np.broadcast_to(
        units[:, None] if "scenario" in counted.sizes else units, counted.labels.shape
    )
    rough = replace(linearised.on(built), rough=True)
    return _plan(rough, built, _problem(built), wanted.ravel(), np.inf)


def _problem(built: Formulation) -> Problem:
    problem = Problem.of(built.system.model)
    if built.risk_estimates:
        # Where vehicles offer less than was expected, the estimate of their credit is negative.
        problem.lower[labels(*(offer.credited for offer in built.offers))] = -np.inf
    return problem


def _plan(
    linearised: LinearisedModel,
    built: Formulation,
    problem: Problem,
    wanted: Floats,
    least_penalty: float,
    *,
    thorough: bool = False,
) -> Finished | None:
    """With the units that are wanted, or failing that with more."""
    state, on = linearised.state, labels(built.system.generation.counted)
    try:
        plan = round_and_finish(linearised, built, problem.fixed(on, wanted), thorough=thorough)
    except TooDear:
        return None
    # Too few units do not make a model with reserve infeasible, but leave it short.
    holds = plan and linearised.penalty(plan.values) <= 1.01 * least_penalty + 1e-6
    if plan and (state.done or (holds and not thorough)):
        return plan
    more = problem.bounded(on, wanted, np.inf)
    if holds:
        # The relaxation may have saved a unit by letting vehicles queue beside a free charger.
        more = more.fixed(labels(built.full), 0)
    values = linearised.solve_and_relinearise(more.relaxed()).values
    if values is not None:
        values = round_units(state, built, linearised.complete(more, "bound"), values).values
    if values is None or np.allclose(values[on], wanted):
        return plan
    with suppress(TooDear):
        more = problem.fixed(on, values[on])
        plan = cheaper(plan, round_and_finish(linearised, built, more, thorough=thorough))
    return plan


def round_and_finish(
    linearised: LinearisedModel, built: Formulation, problem: Problem, *, thorough: bool
) -> Finished | None:
    """Make a plan from a problem whose commitment is fixed."""
    rounded = round_vehicles(linearised, built, problem, thorough=thorough)
    if rounded is None:
        return None
    plan = finish(replace(linearised, rough=False), built, rounded)
    # The model credits these moves with inertia that tracing has just taken away again.
    understating = built.system.traffic.moves.labels[risk_understating_moves(built.system.case)]
    if thorough and not linearised.state.done and rounded[understating].sum() > 0.5:
        without = problem.fixed(understating, 0)
        return cheaper(plan, round_and_finish(linearised, built, without, thorough=True))
    return plan
