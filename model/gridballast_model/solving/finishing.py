"""From whole numbers to a plan that keeps the rules which depend on them."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from gridballast_model.formulation.algebra import evaluate
from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.pooled import (
    expose,
    limit_pooled_risk,
    trace_origins,
)
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.result.reading import read_plan
from gridballast_model.result.reading.fleets import Exposures
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from gridballast_model.solving.ties import break_ties
from gridballast_model.solving.turns import in_turns

_SETTLING_ROUNDS = 30
_TIGHTENINGS = 6
_RETRIES = 3
_GAP_SHARE = 0.2
_SETTLED = 2e-8  # well inside the verifier's tolerances


class _NoDispatch(Exception):
    """These whole numbers leave none, as against one that the verifier rejects."""


@dataclass(frozen=True)
class Finished:
    """A plan as the solution of a model in which its vehicles' counts are fixed."""

    built: Formulation
    problem: Problem
    """With the true risk, and with the units free."""
    values: Floats
    objective: float
    """With any penalty."""
    exposures: Exposures


def finish(linearised: LinearisedModel, built: Formulation, values: Floats) -> Finished | None:
    """Make a plan with these whole numbers, and offer it as the incumbent."""
    values, state = _without_opposite_moves(built, values), linearised.state
    unfinished = _objective(linearised.on(built), values)
    enough, best = unfinished + _GAP_SHARE * state.tolerance(unfinished), None
    for held, counts in in_turns(built, values):
        best = cheaper(best, _finish(linearised.on(held), held, counts))
        if state.done or (best and best.objective <= enough):
            break
    return best


def cheaper(one: Finished | None, other: Finished | None) -> Finished | None:
    """Of two plans, either of which may be missing."""
    return other if one is None or (other and other.objective < one.objective) else one


def recommit(linearised: LinearisedModel, plan: Finished, values: Floats) -> Finished | None:
    """Make a plan with the same vehicles, and with the other whole numbers of a solution."""
    problem = plan.problem.held(np.flatnonzero(plan.problem.integer), values)
    with contextlib.suppress(_NoDispatch):
        return _settle(linearised.on(plan.built), plan, problem)
    return None


def _objective(linearised: LinearisedModel, values: Floats) -> float:
    system = linearised.system
    return float(evaluate(system.costs.objective(system.case), values)) + linearised.penalty(values)


def _finish(linearised: LinearisedModel, built: Formulation, values: Floats) -> Finished | None:
    """Dispatch once more with the counts fixed, and return the plan unless it is rejected.

    With the counts known, arrival errors can be traced to their origins, flows that run both ways
    closed, and the network settled on its AC power flow. If that leaves no dispatch, more of the
    whole numbers are freed again.
    """
    system, traffic = built.system, built.system.traffic
    route = labels(traffic.moves, traffic.turned_away, traffic.queue)
    stays = labels(built.charging.size, built.full, system.armed_at_all)
    on = labels(system.generation.on, system.generation.on_by_kind)
    # Reserve that was held in full stays so, if freeing more can keep it.
    short = labels(system.supply.reserve.shortfall if system.supply.reserve else None)
    kept, none = short[values[short] < 1e-6], short[:0]
    tiers: list[tuple[Indices, ...]] = [(route, stays, on), (route, on), (route,)]
    running = labels(built.running)
    if len(running) and np.allclose(values[running], values[running].round()):
        tiers.insert(0, (route, stays, on, running))
    attempts = [(held, kept) for held in tiers] + [(held, none) for held in tiers if len(kept)]
    for held, in_full in attempts:
        fixed = np.concatenate(held)
        # What is added must go again, so that the model's bounds stay valid for other counts.
        with system.model.temporarily():
            exposures = _hold_to_true_risk(built, values, stays_fixed=len(held) >= 3)
            problem = break_ties(built, Problem.of(system.model))
        for estimate in built.risk_estimates:
            problem = problem.without_rows(problem.rows_of(estimate))
        counts = np.setdiff1d(fixed, np.append(on, labels(system.armed_at_all)))
        draft = Finished(built, problem.fixed(counts, values[counts]), values, np.inf, exposures)
        problem = problem.fixed(fixed, values[fixed]).bounded(in_full, 0, 0)
        with contextlib.suppress(_NoDispatch):
            return _settle(linearised, draft, problem)
    return None


def _settle(linearised: LinearisedModel, draft: Finished, problem: Problem) -> Finished | None:
    """Dispatch, and keep further inside whatever limits the verifier then finds broken."""
    gap = max(_GAP_SHARE * linearised.state.request.options.solver.gap, 1e-5)
    for _ in range(_TIGHTENINGS):
        final = _dispatch(linearised, draft.built, problem, SolveOptions(gap=gap, nodes=500))
        if final is None:
            break
        if _offer(linearised, draft.built, final, draft.exposures):
            return replace(draft, values=final, objective=_objective(linearised, final))
        if not linearised.tighten():
            return None
    raise _NoDispatch


def _offer(
    linearised: LinearisedModel, built: Formulation, values: Floats, exposures: Exposures
) -> bool:
    """Hand a solution to the search; false if the verifier fails it."""
    linearised.keep_tangent()
    flows, penalty = (
        linearised.network.flows if linearised.network else None,
        linearised.penalty(values),
    )
    # Spare settings widen the margins, but with real dynamics they can steepen the rebound.
    choices = (True, False) if linearised.transients else (True,)
    plans = (read_plan(built, values, exposures, flows, generous=choice) for choice in choices)
    return any(linearised.state.consider(plan, penalty) for plan in plans)


def _without_opposite_moves(built: Formulation, values: Floats) -> Floats:
    """Net out vehicles that swap stations (eq. 14), as they may when time costs nothing."""
    roads, moves = built.system.case.roads, built.system.traffic.moves.labels
    ends = list(zip(roads["origin"].values, roads["destination"].values, strict=True))
    road = {pair: index for index, pair in enumerate(ends)}
    netted = values.copy()
    for (origin, destination), index in road.items():
        if (back := road.get((destination, origin))) is not None:
            netted[moves[index]] = (values[moves[index]] - values[moves[back]]).clip(min=0)
    return netted


def _hold_to_true_risk(built: Formulation, values: Floats, *, stays_fixed: bool) -> Exposures:
    """Add the pooled constraints that the model lacks, and return all that apply."""
    case, cohorts, model = built.system.case, built.charging.cohorts, built.system.model
    if case.request.options.risk.method != "pooled" or not built.offers:
        return {}
    traffic = built.system.traffic
    moves, turned_away, queue, sizes = (
        evaluate(count, values).values.round()
        for count in (traffic.moves, traffic.turned_away, traffic.queue, built.charging.size)
    )
    present = np.bincount(cohorts.fleet_slot, sizes[cohorts.cohort]) > 0 if stays_fixed else 1
    traces: list[csr_array | None] = [None]
    if moves.any() or queue.any() or case.streams["queue_at_start"].any():
        traces.append(trace_origins(case, moves, turned_away, queue))
    exposures = {
        service: [
            expose(case, cohorts, origins, present * cohorts.at_stations(stations).values)
            for origins in traces
        ]
        for service, stations in case.services.items()
    }
    for offer in built.offers:
        for exposure in exposures[offer.service][0 if built.risk_estimates else 1 :]:
            limit_pooled_risk(model, case, offer, exposure)
    return exposures


def _dispatch(
    linearised: LinearisedModel, built: Formulation, problem: Problem, options: SolveOptions
) -> Floats | None:
    """Solve until nothing runs both ways and the AC power flow and the integrator agree."""
    # Settling moves as little as it can, so it should set out from near the AC optimum.
    first = linearised.solve_and_relinearise if linearised.network else linearised.solve
    outcome, flows = first(problem, options), built.system.two_way
    unfixed, retries = problem, _RETRIES * bool(problem.integer.any())
    for _ in range(_SETTLING_ROUNDS):
        if outcome.values is None and retries and problem is not unfixed:
            # The whole numbers may have leant on a flow that is now closed, so choose them again.
            problem, retries = unfixed, retries - 1
            outcome = linearised.solve(problem, options)
        values = outcome.values
        if values is None:
            return None
        lesser = np.concatenate([flow.lesser(values) for flow in flows])
        integers = np.flatnonzero(problem.integer)
        agrees = linearised.relinearise(values, _SETTLED, _SETTLED, transients=0)
        if agrees and not len(lesser) and not len(integers):
            return values
        # A MILP's solution is integer only within a tolerance, so the last word is an LP's.
        problem = problem.fixed(integers, values[integers])
        unfixed = unfixed.bounded(lesser, 0, 0)
        settling = linearised.network is not None and not len(lesser)
        if settling:
            # Running both ways would be a cheap way round the price on moving.
            lesser = np.concatenate([flow.lesser(values, everywhere=True) for flow in flows])
        problem = problem.bounded(lesser, 0, 0)
        outcome = linearised.solve_again(problem, outcome, "settle" if settling else "plan")
    return None
