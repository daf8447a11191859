"""Why a request has no plan: the least by which its limits would have to give."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import hstack

from gridballast.model.case.arrays import Case
from gridballast.model.case.consistency import model_variables
from gridballast.model.formulation.algebra import Floats, Indices, matrix
from gridballast.model.formulation.bonferroni import guarded_fleets
from gridballast.model.formulation.relaxation import relax
from gridballast.model.formulation.whole import formulate
from gridballast.model.result.schedule import Diagnosis, Violation
from gridballast.model.solving.ac import Limit
from gridballast.model.solving.problem import Effort, Problem, labels
from gridballast.model.solving.workbench import Workbench

_MOST_VARIABLES = 20_000  # past which the relaxation, if it is infeasible too, is diagnosed instead
_MOST_VIOLATIONS = 200
_TRACE = 1e-6
_NETWORK_ROUNDS = 4

Where = tuple[str | None, int | None, str | None]  # asset, slot, scenario


@dataclass(frozen=True)
class _Give:
    """Slack variables for one limit. Each row of `rows` lists the problem's rows that share one."""

    limit: str
    unit: str
    says: str
    rows: Indices
    sign: int
    weight: Floats | float
    where: list[Where]


def diagnose(bench: Workbench, case: Case) -> Diagnosis:
    """Solve again with slack on the limits, after `bench`'s model proved infeasible."""
    if "cohort_size" not in bench.system.model.variables:
        unpooled = np.arange(case.stations.sizes["station"])
        large = model_variables(case.request) > _MOST_VARIABLES
        bench = bench.on(relax(case, unpooled).system if large else formulate(case).system)
    violations = []
    if "bonferroni-margin" in bench.system.model.constraints:
        violations = _least_violations(bench, margins_only=True)
    if violations:
        summary = (
            f"The arrival error is too large for risk.method '{case.request.options.risk.method}', "
            "which guards each fleet alone and needs very good forecasts. Use risk.method 'pooled'."
        )
    else:
        violations = _least_violations(bench, margins_only=False)
        limits = ", ".join(dict.fromkeys(violation.limit for violation in violations))
        summary = f"No plan keeps every limit. The nearest one breaks: {limits}."
    if not violations:
        summary = "No plan keeps every limit. The solver found no smallest breach in the time left."
    else:
        summary += f" Worst: {violations[0].message}"
    if len(violations) > _MOST_VIOLATIONS:
        summary += f" The first {_MOST_VIOLATIONS} of {len(violations)} breaches are listed."
    return Diagnosis(summary=summary, violations=violations[:_MOST_VIOLATIONS])


def _least_violations(bench: Workbench, *, margins_only: bool) -> list[Violation]:
    """Fractions of vehicles are quick and seldom hide the cause, so whole ones are tried last."""
    problem = Problem.of(bench.system.model)
    units = labels(bench.system.generation.on, bench.system.generation.on_by_kind)
    whole_units = problem.relaxed(np.setdiff1d(np.flatnonzero(problem.integer), units))
    found = _give_way(bench, problem.relaxed(), margins_only, Effort())
    if found is None or (found and margins_only):
        return found or []
    quick = Effort(gap=0.01, nodes=100 if found else None, lean=bool(found))
    found = _give_way(bench, whole_units, margins_only, quick) or found
    return found or _give_way(bench, problem, margins_only, Effort(gap=0.01)) or []


def _give_way(
    bench: Workbench, problem: Problem, margins_only: bool, effort: Effort
) -> list[Violation] | None:
    """The slack that one solve needs, or None if it finds no solution."""
    for _ in range(1 if problem.integer.any() else _NETWORK_ROUNDS):
        whole = bench.complete(problem, "bound" if problem.integer.any() else "plan")
        gives = list(_margin_gives(bench, whole))
        if not margins_only:
            gives += [*_model_gives(bench, whole), *_network_gives(bench, problem)]
        values = bench.job.solve(_elastic(whole, gives), effort, share=0.5).values
        if values is None:
            return None
        slack = values[len(whole.cost) :]
        if bench.network is None or problem.integer.any():
            break
        bench.follow(values)
    return _violations(gives, slack)


def _elastic(problem: Problem, gives: list[_Give]) -> Problem:
    """The problem with a slack column for each give, and their weights as its only cost."""
    height = len(problem.row_labels)
    columns = [
        matrix(g.rows, np.arange(len(g.rows))[:, None], (height, len(g.rows)), g.sign)
        for g in gives
    ]
    weights = np.concatenate([np.broadcast_to(g.weight, len(g.rows)) for g in gives])
    return replace(
        problem,
        # A trace of the true cost keeps the solver from wasting power in the network's losses.
        cost=np.concatenate([problem.cost * 1e-6 / max(np.abs(problem.cost).max(), 1), weights]),
        lower=np.concatenate([problem.lower, np.zeros(len(weights))]),
        upper=np.concatenate([problem.upper, np.full(len(weights), np.inf)]),
        integer=np.concatenate([problem.integer, np.zeros(len(weights), bool)]),
        matrix=hstack([problem.matrix, *columns], format="csr"),
    )


def _violations(gives: list[_Give], slack: Floats) -> list[Violation]:
    found: list[tuple[float, Violation]] = []
    for give in gives:
        amounts, slack = slack[: len(give.rows)], slack[len(give.rows) :]
        weighted = amounts * give.weight
        for index in np.flatnonzero(amounts > _TRACE):
            (asset, slot, scenario), amount = give.where[index], float(amounts[index])
            place = f"In slot {slot}" + (f" of scenario {scenario!r}" if scenario else "")
            says = give.says.format(amount=f"{amount:.4g} {give.unit}", asset=repr(asset))
            violation = Violation(
                limit=give.limit,
                asset=asset,
                slot=slot,
                scenario=scenario,
                amount=amount,
                unit=give.unit,
                message=f"{place}, {says}.",
            )
            found.append((weighted[index], violation))
    return [violation for _, violation in sorted(found, key=lambda pair: -pair[0])]


def _rows(bench: Workbench, problem: Problem, name: str, *dims: str) -> Indices:
    """A constraint's rows, grouped by the given dimensions."""
    constraint = bench.system.model.constraints[name]
    rows = constraint.labels.copy(data=problem.rows_of(constraint)).transpose(*dims, ...)
    return rows.values.reshape(int(np.prod(rows.shape[: len(dims)])), -1)


def _points(case: Case) -> list[Where]:
    return [("grid", t, name) for name in case.scenarios["id"].values for t in range(case.steps)]


def _margin_gives(bench: Workbench, problem: Problem) -> Iterator[_Give]:
    case = bench.system.case
    if "bonferroni-margin" not in bench.system.model.constraints:
        return
    fleets = case.fleets.isel(fleet=guarded_fleets(case))
    stations = case.stations["id"].values[fleets["station_of"].values]
    where: list[Where] = [
        (name, int(slot), None) for name, slot in zip(stations, fleets["slot"].values, strict=True)
    ]
    rows = _rows(bench, problem, "bonferroni-margin", "side", "guarded")
    for half, side in zip(np.split(rows, 2), ("fewer", "more"), strict=True):
        says = (
            f"the arrival error at {{asset}} needs a margin for {{amount}} {side} than it can have"
        )
        yield _Give("error_std", "vehicles", says, half, 1, 0.01, where)


def _model_gives(bench: Workbench, problem: Problem) -> Iterator[_Give]:
    """Weights rank the limits: load goes unserved only if no insecure import could serve it."""
    case, constraints = bench.system.case, bench.system.model.constraints
    points = _points(case)
    for family, trade in (("frequency", "import"), ("over-frequency", "export")):
        for name, field in (
            ("rocof", "max_rocof_hz_per_s"),
            ("nadir", "max_nadir_deviation_hz"),
            ("steady", "max_steady_deviation_hz"),
        ):
            if f"{family}-{name}" in constraints:
                says = f"the {trade} needed is {{amount}} more than can be lost within {field}"
                rows = _rows(bench, problem, f"{family}-{name}", "scenario", "time")
                yield _Give(field, "MW", says, rows, -1, 1, points)

    rows = _rows(bench, problem, "power-balance", "scenario", "time")
    short = "supply is {amount} short of demand, even with import up to max_import_mw"
    surplus = "generators that must run give {amount} more than load, charging and export can take"
    yield _Give("max_import_mw", "MW", short, rows, 1, 100, points)
    yield _Give("min_mw", "MW", surplus, rows, -1, 100, points)

    if "station-arrivals" in constraints:
        says = "{amount} can neither plug in nor queue at {asset}"
        places: list[Where] = [
            (name, t, None) for name in case.stations["id"].values for t in range(case.steps)
        ]
        longest = float(case.fleets["shortest"].max())
        weight = 1000 * longest * float(case.stations["charge_mw"].max())
        rows = _rows(bench, problem, "station-arrivals", "station", "time")
        yield _Give("max_queue", "vehicles", says, rows, 1, weight, places)
    if "battery-end" in constraints:
        ends: list[Where] = [
            (battery, case.steps - 1, scenario)
            for battery in case.batteries["id"].values
            for scenario in case.scenarios["id"].values
        ]
        says = "battery {asset} ends {amount} short of min_soc_at_end"
        rows = _rows(bench, problem, "battery-end", "battery", "scenario")
        yield _Give("min_soc_at_end", "MWh", says, rows, 1, 1000, ends)


def _network_gives(bench: Workbench, without: Problem) -> Iterator[_Give]:
    if bench.network is None:
        return
    watched, points = bench.network.expansion.limits, _points(bench.system.case)
    # Weigh each limit by the injection that would mend it, to compare it with the others in MW.
    weights = 10 / np.abs(watched.slopes).max(axis=1).clip(min=1e-4)
    sharing: dict[tuple[Limit, int], list[int]] = {}
    for row, (limit, point) in enumerate(zip(watched.limit, watched.point, strict=True)):
        sharing.setdefault((bench.network.limits[limit], point), []).append(row)
    for (limit, point), rows in sharing.items():
        says = f"{{asset}} passes its {limit.field} by {{amount}}"
        where = (limit.asset or "grid", *points[point][1:])
        at = len(without.row_labels) + np.array([rows])
        yield _Give(limit.field, limit.unit, says, at, -1, weights[rows[0]], [where])
