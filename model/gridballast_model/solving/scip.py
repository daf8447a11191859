"""SCIP, from the `scip` extra."""

from typing import Any

import numpy as np
import pyscipopt

from gridballast_model.solving.problem import Outcome, Problem, SolveOptions, SolverError
from gridballast_model.solving.watch import watching

_Event = pyscipopt.scip.PY_SCIP_EVENTTYPE
_CHECKED_AT = [_Event.PRESOLVEROUND, _Event.LPEVENT, _Event.NODESOLVED, _Event.DUALBOUNDIMPROVED]


def load_scip(problem: Problem) -> tuple[Any, list[Any]]:
    """A SCIP model of a problem, and its variables."""
    model = pyscipopt.Model()
    model.hideOutput()

    def finite(value: float) -> float | None:
        return value if np.isfinite(value) else None

    columns = zip(problem.lower, problem.upper, problem.cost, problem.integer, strict=True)
    x = [
        model.addVar(lb=finite(lower), ub=finite(upper), obj=cost, vtype="I" if integer else "C")
        for lower, upper, cost, integer in columns
    ]
    rows = problem.matrix
    for row, (lower, upper) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        span = slice(rows.indptr[row], rows.indptr[row + 1])
        terms = zip(rows.indices[span], rows.data[span].tolist(), strict=True)
        body = pyscipopt.quicksum(weight * x[column] for column, weight in terms)
        model.addCons(pyscipopt.scip.ExprCons(body, lhs=finite(lower), rhs=finite(upper)))
    return model, x


def _bound(model: Any) -> float:
    bound: float = model.getDualbound()
    return -np.inf if model.isInfinity(-bound) else bound


def run_scip(problem: Problem, options: SolveOptions) -> Outcome:
    """Solve a problem."""
    model, x = load_scip(problem)
    model.setParam("limits/time", min(options.seconds, model.infinity()))
    model.setParam("limits/gap", options.gap)
    model.setParam("limits/totalnodes", options.nodes or -1)
    if not problem.integer.any():
        model.setParam("numerics/feastol", 1e-8)
    elif np.isfinite(options.cutoff):
        model.setObjlimit(options.cutoff)
    if options.lean:
        model.setSeparating(pyscipopt.scip.PY_SCIP_PARAMSETTING.FAST)
    if options.start is not None and problem.integer.any():
        start = model.createPartialSol()
        known = np.flatnonzero(~np.isnan(options.start[: len(x)]))
        for column in known[problem.integer[known]]:
            model.setSolVal(start, x[column], round(options.start[column]))
        model.addSol(start)
    model.setParam("lp/threads", options.threads)
    # SCIP's own handler prints to standard output, and forgets a Ctrl-C if the run ends anyway.
    model.setParam("misc/catchctrlc", False)
    with watching(options.on_bound) as watch:

        def check(model: Any, event: Any) -> None:
            improved = event.getType() == _Event.DUALBOUNDIMPROVED
            if watch.should_stop(_bound(model) if improved else -np.inf):
                model.interruptSolve()

        model.attachEventHandlerCallback(check, _CHECKED_AT)
        model.optimize()

    status = model.getStatus()
    if status in ("infeasible", "inforunbd"):
        return Outcome("infeasible")
    if status not in ("optimal", "gaplimit", "timelimit", "totalnodelimit", "userinterrupt"):
        raise SolverError(f"SCIP stopped with: {status}.")
    bound = _bound(model)
    if not model.getNSols():
        return Outcome("stopped", bound=bound)
    best = model.getBestSol()
    values = np.array([best[variable] for variable in x])
    solved = status in ("optimal", "gaplimit")
    return Outcome("solved" if solved else "stopped", values, model.getSolObjVal(best), bound)
