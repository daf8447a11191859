"""Choosing a solver, and keeping it for one job."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from dask.system import cpu_count

from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.request.size import model_variables
from gridballast_model.result.schedule import NO_FULL_LICENCE
from gridballast_model.solving import gurobi
from gridballast_model.solving.highs import run_highs
from gridballast_model.solving.problem import Outcome, Problem, SolveOptions, SolverError

_MOSTLY_FREE = 0.7
_NOISE = 1e-6
_MOST_THREADS = 32  # where Gurobi's own default stops too
_LEAST_WAIT_S = 2  # a licence file on a busy machine needs a moment, however short the time limit
_MOST_WAIT_S = 10  # under `auto`, which has HiGHS to turn to


def _without_fixed_columns(
    run: Callable[[Problem, SolveOptions], Outcome], problem: Problem, options: SolveOptions
) -> Outcome:
    """Most columns of a neighbourhood are fixed, and taking them out here is far the quickest."""
    free = problem.lower < problem.upper
    if not problem.integer[free].any() or free.mean() > _MOSTLY_FREE:
        return run(problem, options)
    values, columns = np.where(free, 0, problem.lower), np.flatnonzero(free)
    lower, upper = (
        side - problem.matrix @ values for side in (problem.row_lower, problem.row_upper)
    )
    moving = abs(problem.matrix) @ free > 0
    if np.any(~moving & ((lower > _NOISE) | (upper < -_NOISE))):
        return Outcome("infeasible")
    part = replace(problem, row_lower=lower, row_upper=upper).part(np.flatnonzero(moving), columns)
    part = part.with_constant(float(problem.cost @ values))
    if options.start is not None:
        start = options.start[columns[columns < len(options.start)]]
        options = replace(options, start=np.append(start, [1] * (len(start) == len(columns))))
    outcome = run(part, options)
    if outcome.values is None:
        return outcome
    values[columns] = outcome.values[:-1]
    return replace(outcome, values=values)


class Solver:
    """The solver that a request asks for. It holds any licence until it is closed."""

    def __init__(self, request: ScheduleRequest, concurrency: int = 1) -> None:
        """Raise `SolverError` if it cannot run. `concurrency` jobs share the machine's cores."""
        self.name: Literal["gurobi", "highs", "scip"] = "highs"
        self.fallback_reason: str | None = None
        self.licence_wait_s = 0.0
        """The time lost on a licence that did not come."""
        # This count respects the process's affinity and a container's CPU quota.
        self.threads = min(max(cpu_count() // concurrency, 1), _MOST_THREADS)
        self._run: Callable[[Problem, SolveOptions], Outcome] = run_highs
        self._licence: gurobi.Licence | None = None
        self._asked = request.options.solver.name
        if self._asked == "scip":
            self._take_scip()
        elif self._asked != "highs":
            self._take_gurobi(request)

    def run(self, problem: Problem, options: SolveOptions) -> Outcome:
        """Solve a problem. Under `auto`, HiGHS takes over for good if Gurobi fails."""
        began, options = time.monotonic(), replace(options, threads=self.threads)
        try:
            return _without_fixed_columns(self._run, problem, options)
        except SolverError as error:
            if (self._asked, self.name) != ("auto", "gurobi"):
                raise
            self.fallback_reason = f"HiGHS took over during the solve. {error}"
        self.close()
        self.name, self._run = "highs", run_highs
        left = max(options.seconds - (time.monotonic() - began), 0)
        return self.run(problem, replace(options, seconds=left))

    def close(self) -> None:
        """Give back the licence."""
        if self._licence:
            self._licence.release()
            self._licence = None

    def _take_scip(self) -> None:
        try:
            from gridballast_model.solving.scip import run_scip
        except ImportError:
            raise SolverError(
                "SCIP is not installed; install gridballast's `scip` extra."
            ) from None
        self.name, self._run = "scip", run_scip

    def _take_gurobi(self, request: ScheduleRequest) -> None:
        auto, limit_s = self._asked == "auto", request.options.solver.time_limit_s
        wait_s = max(min(limit_s / 4, _MOST_WAIT_S) if auto else limit_s / 2, _LEAST_WAIT_S)
        began = time.monotonic()
        try:
            self._licence = licence = gurobi.take_licence(wait_s)
        except SolverError as error:
            if not auto:
                raise
            self.fallback_reason, self.licence_wait_s = str(error), time.monotonic() - began
            return
        if licence.size_limited and auto:
            self.close()
            self.fallback_reason = NO_FULL_LICENCE
        elif licence.size_limited and model_variables(request) > gurobi.BUNDLED_LIMIT:
            # Refuse now: parts of the search might fit the licence, and the last step would not.
            self.close()
            raise SolverError(gurobi.TOO_BIG)
        else:
            self.name, self._run = "gurobi", licence.run
