"""HiGHS."""

import time
from collections import defaultdict
from dataclasses import replace

import highspy
import numpy as np

from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.problem import Basis, Outcome, Problem, SolveOptions, SolverError
from gridballast_model.solving.watch import watching

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt, _Status.kUnknown)
# Every variable that has a cost is bounded through the rows, so no model here is unbounded.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_DEVEX, _BY_GREATEST_TERM = 1, 4
_START_NODES = 50
_MOST_WARM_STEPS = 6_000
_LONG_LP_ROWS = 5_000  # below this, an LP ends too soon to be worth a callback at each iteration
_LEAN: dict[str, bool | int] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}


def run_highs(problem: Problem, options: SolveOptions) -> Outcome:
    """Solve a problem."""
    highs, rows, integer = highspy.Highs(), problem.matrix, problem.integer.any()
    highs.silent()
    highs.passModel(
        *(rows.shape[1], rows.shape[0], rows.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
        *(rows.indptr, rows.indices, rows.data, problem.integer.astype(np.int32)),
    )
    highs.setOptionValue("time_limit", float(options.seconds))
    highs.setOptionValue("mip_rel_gap", float(options.gap))
    if integer and np.isfinite(options.cutoff):
        # As a row, because the MIP solver ignores the option objective_bound.
        priced = np.flatnonzero(problem.cost).astype(np.int32)
        highs.addRow(-np.inf, options.cutoff, len(priced), priced, problem.cost[priced])
    if options.nodes:
        highs.setOptionValue("mip_max_nodes", options.nodes)
    for option, value in _LEAN.items() if options.lean else ():
        highs.setOptionValue(option, value)
    highs.setOptionValue("threads", options.threads)
    # With the default scaling, a large dispatch takes up to four times as long.
    highs.setOptionValue("simplex_scale_strategy", _BY_GREATEST_TERM)
    if integer and options.start is not None:
        began = time.monotonic()
        if (start := _completed(problem, options, options.start)) is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.setOptionValue("time_limit", max(options.seconds - (time.monotonic() - began), 0.0))
    if options.interior and rows.shape[0] > _LONG_LP_ROWS and not options.basis:
        highs.setOptionValue("mip_lp_solver" if integer else "solver", "ipx")
    if not integer and options.basis:
        _set_basis(highs, problem, options.basis)
        # By then, starting afresh is quicker.
        highs.setOptionValue("simplex_iteration_limit", _MOST_WARM_STEPS)
    with watching(options.on_bound) as watch:
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(watch.should_stop(event.data_out.mip_dual_bound))
        )
        if not integer and rows.shape[0] > _LONG_LP_ROWS:
            # The interior point method would call back so often as to double its time.
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(watch.should_stop()))
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
            # HiGHS keeps its threads between runs, and refuses another number until they are reset.
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()
        if highs.getModelStatus() == _Status.kIterationLimit:
            left = max(options.seconds - highs.getRunTime(), 0)
            return run_highs(problem, replace(options, basis=None, seconds=left))

    status, info = highs.getModelStatus(), highs.getInfo()
    if status in _INFEASIBLE:
        return Outcome("infeasible")
    if status != _Status.kOptimal and status not in _STOPPED:
        raise SolverError(f"HiGHS stopped with: {highs.modelStatusToString(status)}.")
    solved = status == _Status.kOptimal
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound if integer else info.objective_function_value if solved else -np.inf
    if not (solved or feasible):
        return Outcome("stopped", bound=bound)
    solution, objective = highs.getSolution(), info.objective_function_value
    values = np.array(solution.col_value)
    if integer or not solved:
        return Outcome("solved" if solved else "stopped", values, objective, bound)
    basis = Basis(problem, highs.getBasis())
    return Outcome("solved", values, objective, bound, basis, np.array(solution.row_dual))


def _completed(problem: Problem, options: SolveOptions, start: Floats) -> Floats | None:
    """HiGHS would do this itself, but report that problem's bound as if it were the whole one's."""
    known = np.flatnonzero(~np.isnan(start[: len(problem.cost)]))
    if len(known) == len(problem.cost):
        return start[known].clip(problem.lower, problem.upper)
    quick = SolveOptions(
        options.seconds / 2, options.gap, nodes=_START_NODES, lean=True, threads=options.threads
    )
    return run_highs(problem.held(known, start), quick).values


def _set_basis(highs: highspy.Highs, problem: Problem, earlier: Basis) -> None:
    """Columns are matched by position, and rows by their terms. HiGHS mends what does not fit."""
    kind, width = highspy.HighsBasisStatus, len(problem.cost)
    rows: dict[float, list[highspy.HighsBasisStatus]] = defaultdict(list)
    for key, status in zip(_row_keys(earlier.problem), earlier.statuses.row_status, strict=True):
        rows[key].append(status)
    equal = (problem.row_lower == problem.row_upper).tolist()
    basis = highspy.HighsBasis()
    basis.col_status = [*earlier.statuses.col_status, *[kind.kLower] * width][:width]
    basis.row_status = [
        rows[key].pop(0) if rows[key] else kind.kLower if tight else kind.kBasic
        for key, tight in zip(_row_keys(problem), equal, strict=True)
    ]
    highs.setBasis(basis)
    # Steepest edge would first spend longer on its weights than the few steps take.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)


def _row_keys(problem: Problem) -> list[float]:
    keys: list[float] = (problem.matrix @ np.sin(np.arange(len(problem.cost)) + 1)).tolist()
    return keys
