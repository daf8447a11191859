"""Why a request has no plan: where the nearest one breaks, and which limit alone is to blame."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.sparse import hstack

from gridballast_model.arrays.case import Case
from gridballast_model.arrays.points import RESERVE_DOWN, RESERVE_UP
from gridballast_model.formulation.full import Formulation, formulate
from gridballast_model.formulation.relaxation import Relaxation, relax
from gridballast_model.formulation.sparse import Floats, matrix
from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.request.size import model_variables
from gridballast_model.result.schedule import Diagnosis, Violation
from gridballast_model.solving.causes import (
    MIN_OUTPUT,
    RESPONSE,
    VEHICLE_DEMAND,
    list_causes,
    with_free_commitment,
)
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from gridballast_model.solving.slacks import Slack, Where, list_slacks
from gridballast_model.solving.state import OutOfTime

_MOST_VARIABLES = 20_000  # past which the relaxation, if it is infeasible too, is diagnosed instead
_MOST_VIOLATIONS = 200
_TRACE = 1e-6
_LINEARISATIONS = 4
_SMALL = 3_000  # variables, up to which a cause is tried with whole vehicles
_SETTLING = ("max_nadir_deviation_hz", "max_steady_deviation_hz")
_FREQUENCY = ("max_rocof_hz_per_s", *_SETTLING, "response_delay_s")

Breaches = dict[str | None, list[Violation]]
"""By the cause of their slack, and worst first."""


def diagnose(linearised: LinearisedModel, case: Case) -> Diagnosis:
    """Solve again with slack on the limits, after the given model proved infeasible."""
    if isinstance(linearised.built, Relaxation):
        apart = np.arange(case.stations.sizes["station"])
        large = model_variables(case.request) > _MOST_VARIABLES
        linearised = linearised.on(relax(case, apart) if large else formulate(case))
    problem = with_free_commitment(linearised.system, Problem.of(linearised.system.model))
    if linearised.built.guard and (
        found := _needed_slack(
            linearised, problem.relaxed(), SolveOptions(), lambda s: s.limit == "error_std"
        )
    ):
        summary = (
            f"The arrival error is too large for risk.method '{case.request.options.risk.method}', "
            "which guards each fleet alone and needs very good forecasts. Use risk.method 'pooled'."
        )
        return _written(summary, [found[None]])

    nearest, decisive = _least_breaches(linearised, problem)
    symptoms = nearest.get(None, [])
    causes, alone = _causes(linearised, decisive, symptoms) if nearest else ({}, False)
    if causes:
        symptoms = [each for each in symptoms if not _is_side_effect(case, each)]
    else:
        causes = {cause: own for cause, own in nearest.items() if cause}
    groups = _in_order(causes, symptoms, _lack_of_response(case.request, symptoms))
    if not groups:
        summary = "No plan keeps every limit. The solver found no smallest breach in the time left."
        return Diagnosis(summary=summary, violations=[])
    summary = "No plan keeps every limit."
    if alone:
        which = "this" if len(causes) == 1 else "any one of these"
        named = "; ".join(_named(str(cause), own) for cause, own in causes.items())
        summary += f" Easing {which} would be enough: {named}."
    limits = dict.fromkeys(v.limit for v in (symptoms if alone else chain(*groups)))
    if limits:
        summary += (
            f" {'Otherwise the' if alone else 'The'} nearest one breaks: {', '.join(limits)}."
        )
    if "error_std" in limits:
        summary += " For the arrival error, use risk.method 'pooled'."
    return _written(summary, groups)


def _written(summary: str, groups: Sequence[Sequence[Violation]]) -> Diagnosis:
    """Where there are too many to list, every group keeps its worst."""
    count, share = sum(map(len, groups)), _MOST_VIOLATIONS // len(groups)
    listed = [v for group in groups for v in (group[:share] if count > _MOST_VIOLATIONS else group)]
    summary += f" Worst: {listed[0].message}"
    if len(listed) < count:
        summary += f" The worst {len(listed)} of {count} breaches are listed."
    return Diagnosis(summary=summary, violations=listed)


def _named(cause: str, violations: Sequence[Violation]) -> str:
    assets = ", ".join(dict.fromkeys(repr(each.asset) for each in violations))
    if cause == VEHICLE_DEMAND:
        return f"{cause} at {assets}"
    return (
        cause if cause.startswith("forecast.max_") else f"{cause.rpartition('].')[2]} of {assets}"
    )


def _in_order(
    causes: Breaches, symptoms: list[Violation], unanswered: list[Violation]
) -> list[list[Violation]]:
    """What every day has is less likely to be at fault than a frequency limit that breaks."""
    usual = (MIN_OUTPUT, VEHICLE_DEMAND) if unanswered else (MIN_OUTPUT, VEHICLE_DEMAND, RESPONSE)
    leading = symptoms if symptoms and symptoms[0].limit in _FREQUENCY else []
    groups = [
        unanswered,
        *(own for cause, own in causes.items() if cause not in usual),
        leading,
        *(own for cause, own in causes.items() if cause in usual),
        [] if leading else symptoms,
    ]
    return [group for group in groups if group]


def _is_side_effect(case: Case, symptom: Violation) -> bool:
    """Power that does not balance is laid to the connection only where that limits a trade."""
    way = {"max_import_mw": "import", "max_export_mw": "export"}.get(symptom.limit)
    if way is None:
        return False
    connection = getattr(case.request.microgrid.grid, symptom.limit)
    return not 0 < connection <= case.trade_limits[way].values[symptom.slot]


def _lack_of_response(request: ScheduleRequest, symptoms: list[Violation]) -> list[Violation]:
    """If frequency would not settle because the request has nothing that answers it."""
    microgrid, worst = request.microgrid, next((v for v in symptoms if v.limit in _SETTLING), None)
    if (
        worst is None
        or any(group.units and group.max_response_mw for group in microgrid.generators)
        or any(each.fast_response_s for each in (*microgrid.batteries, *request.charging.stations))
        or any(load.armed_shedding for load in microgrid.loads)
    ):
        return []
    able = [("max_response_mw", group.id) for group in microgrid.generators if group.units]
    able += [("fast_response_s", battery.id) for battery in microgrid.batteries]
    able += [("fast_response_s", station.id) for station in request.charging.stations]
    limit, asset = able[0] if able else ("max_response_mw", None)
    message = (
        "Nothing gives frequency response, and inertia alone cannot hold frequency after the main "
        "grid is lost. Give a generator max_response_mw, a battery or station fast_response_s, or "
        "a load armed_shedding."
    )
    return [worst.model_copy(update={"limit": limit, "asset": asset, "message": message})]


def _with_fractional_vehicles(linearised: LinearisedModel, problem: Problem) -> Problem:
    built, system = linearised.built, linearised.system
    counts = [system.traffic.moves, system.traffic.turned_away, built.full, system.armed_at_all]
    if isinstance(built, Formulation):
        counts += [built.charging.size, built.running]
    return problem.relaxed(labels(*counts))


def _least_breaches(linearised: LinearisedModel, problem: Problem) -> tuple[Breaches, Problem]:
    """Fractions are quick and seldom hide the cause, so whole numbers come in by steps.

    The problem that is returned has enough whole numbers to have no solution.
    """
    integer_units = _with_fractional_vehicles(linearised, problem)
    decisive = problem if len(problem.cost) <= _SMALL else integer_units
    if found := _needed_slack(
        linearised, problem.relaxed(), SolveOptions(), lambda s: s.cause in (None, MIN_OUTPUT)
    ):
        # Only the same limits may give, or the gap would let in breaches that are not needed.
        quick = SolveOptions(gap=0.01, nodes=100, lean=True)
        blamed = {(cause, violation.limit) for cause, own in found.items() for violation in own}
        again = _needed_slack(
            linearised, integer_units, quick, lambda s: (s.cause, s.limit) in blamed
        )
        return again or found, decisive
    options = SolveOptions(gap=1e-3)
    if found := _needed_slack(linearised, integer_units, options):
        return found, decisive
    return _needed_slack(linearised, problem, options), problem


def _causes(
    linearised: LinearisedModel, problem: Problem, symptoms: list[Violation]
) -> tuple[Breaches, bool]:
    """Each cause whose easing gives a plan alone, or else those that do together; true if alone."""
    candidates = dict.fromkeys(slack.cause for slack in list_causes(linearised.built, problem))
    if not any(symptom.limit in _SETTLING for symptom in symptoms):
        candidates.pop(RESPONSE, None)

    def ease(*eased: str | None) -> Breaches:
        options = SolveOptions(gap=0.01 if len(problem.cost) <= _SMALL else 0.2, nodes=200)
        return _needed_slack(linearised, problem, options, lambda slack: slack.cause in eased)

    together, alone = Breaches(), Breaches()
    with suppress(OutOfTime):
        together = ease(*candidates) if candidates else {}
        for cause in candidates if together else ():
            alone |= together if list(together) == [cause] else ease(cause)
    return alone or together, bool(alone)


def _needed_slack(
    linearised: LinearisedModel,
    problem: Problem,
    options: SolveOptions,
    may_ease: Callable[[Slack], bool] = lambda _: True,
) -> Breaches:
    """The slack that a solution needs, on all limits or only some. Empty if there is none."""
    again = bool(linearised.transients) or not (linearised.is_exact or problem.integer.any())
    causes = list_causes(linearised.built, problem)
    for _ in range(_LINEARISATIONS if again else 1):
        complete = linearised.complete(problem, "bound" if problem.integer.any() else "plan")
        slacks = list(filter(may_ease, [*list_slacks(linearised, problem, complete), *causes]))
        values = linearised.state.solve(_elastic(complete, slacks), options, share=0.5).values
        if values is None:
            return {}
        amounts = values[len(complete.cost) :]
        if again and linearised.relinearise(values) and not linearised.network:
            break
    breaches = Breaches()
    for _, cause, violation in sorted(_violations(slacks, amounts), key=lambda found: -found[0]):
        breaches.setdefault(cause, []).append(violation)
    return breaches


def _elastic(problem: Problem, slacks: list[Slack]) -> Problem:
    """The problem with a slack column for each limit, and their weights as its only cost."""
    height = len(problem.row_labels)
    columns = [
        matrix(s.rows, np.arange(len(s.rows))[:, None], (height, len(s.rows)), s.sign)
        for s in slacks
    ]
    weights = np.concatenate([np.broadcast_to(s.weight, len(s.rows)) for s in slacks])
    most = [np.broadcast_to(slack.most, len(slack.rows)) for slack in slacks]
    return replace(
        problem,
        # A trace of the true cost keeps the solver from wasting power in the network's losses.
        cost=np.concatenate([problem.cost * 1e-6 / max(np.abs(problem.cost).max(), 1), weights]),
        lower=np.concatenate([problem.lower, np.zeros(len(weights))]),
        upper=np.concatenate([problem.upper, *most]),
        integer=np.concatenate([problem.integer, np.zeros(len(weights), bool)]),
        matrix=hstack([problem.matrix, *columns], format="csr"),
    )


def _violations(
    slacks: list[Slack], values: Floats
) -> Iterator[tuple[float, str | None, Violation]]:
    """Each with its weight and cause. At one place, a station's kW count once and the rest sum."""
    for slack in slacks:
        amounts, values = values[: len(slack.rows)], values[len(slack.rows) :]
        weighted, by_place = amounts * slack.weight, dict[Where, list[int]]()
        for index in np.flatnonzero(amounts > _TRACE).tolist():
            by_place.setdefault(slack.where[index], []).append(index)
        for (asset, slot, scenario), own in by_place.items():
            if scenario in (RESERVE_UP, RESERVE_DOWN):
                continue  # It only repeats what the scenarios say.
            amount = float(amounts[own].max() if slack.unit == "kW" else amounts[own].sum())
            place = f"In slot {slot}" + (f" of scenario {scenario!r}" if scenario else "")
            figure = f"{amount:.4g}"
            unit = slack.unit.removesuffix("s") if figure == "1" else slack.unit
            says = slack.says.format(amount=f"{figure} {unit}", asset=repr(asset))
            violation = Violation(
                limit=slack.limit,
                asset=asset,
                slot=slot,
                scenario=scenario,
                amount=amount,
                unit=slack.unit,
                message=f"{place}, {says}.",
            )
            yield weighted[own].sum(), slack.cause, violation
