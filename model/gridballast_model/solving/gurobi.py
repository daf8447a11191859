"""Gurobi, and its licence."""

import math
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Literal

import gurobipy
import numpy as np
from gurobipy import GRB

from gridballast_model.solving.problem import Outcome, Problem, SolveOptions, SolverError
from gridballast_model.solving.watch import watching

BUNDLED_LIMIT = 2000  # variables, and constraints, under the licence that comes with gurobipy
TOO_BIG = (
    f"This request is too big for the size-limited Gurobi licence, which allows {BUNDLED_LIMIT:,} "
    "variables and as many constraints. Install a full licence, or set options.solver.name to "
    "'auto' or 'highs'."
)


_SERVER_TIMEOUT_S = 60  # Gurobi's default


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(TOO_BIG) from error
        # A licence covers versions up to its own, so the installed one is part of the reason.
        version = ".".join(map(str, gurobipy.gurobi.version()))
        cause = " ".join(error.message.split()).rstrip(".")
        raise SolverError(f"Gurobi cannot run: {cause} (gurobipy {version}).") from error


@dataclass(frozen=True)
class Licence:
    """A started environment, which holds a token or a seat until it is released."""

    env: gurobipy.Env
    size_limited: bool

    def run(self, problem: Problem, options: SolveOptions) -> Outcome:
        """Solve a problem."""
        with _explaining_errors(), gurobipy.Model(env=self.env) as model:
            return _optimise(model, problem, options)

    def release(self) -> None:
        """Give it back. A server that has gone cannot take it, which is no fault of the job."""
        with suppress(gurobipy.GurobiError):
            self.env.dispose()


def take_licence(wait_s: float) -> Licence:
    """Start Gurobi, or raise `SolverError` with the reason within `wait_s`."""
    answer = Future[Licence]()

    def ask() -> None:
        try:
            answer.set_result(_start(wait_s))
        except BaseException as error:  # noqa: BLE001 - raised in the thread that waits
            answer.set_exception(error)

    def release_late(late: Future[Licence]) -> None:
        if not late.exception():
            late.result().release()

    # Gurobi's own timeouts do not cover a server that accepts the connection and says nothing.
    # Such a call cannot be cancelled, so it is left behind on a thread that does not delay exit.
    threading.Thread(target=ask, name="gurobi-licence", daemon=True).start()
    try:
        return answer.result(wait_s)
    except BaseException as error:
        answer.add_done_callback(release_late)
        if isinstance(error, TimeoutError):
            cause = f"its licence server gave no licence within {wait_s:g} s"
            raise SolverError(f"Gurobi cannot run: {cause}.") from None
        raise


def _start(wait_s: float) -> Licence:
    parameters: dict[str, float | str] = {
        "OutputFlag": 0,
        "ServerTimeout": min(math.ceil(wait_s), _SERVER_TIMEOUT_S),
        "CSQueueTimeout": wait_s,
    }
    with _explaining_errors(), ExitStack() as on_failure:
        env = on_failure.enter_context(gurobipy.Env(params=parameters))
        licence = Licence(env, _is_size_limited(env))
        on_failure.pop_all()
    return licence


def _is_size_limited(env: gurobipy.Env) -> bool:
    with gurobipy.Model(env=env) as model:
        model.addMVar(BUNDLED_LIMIT + 1)
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            return True
    return False


def _optimise(model: gurobipy.Model, problem: Problem, options: SolveOptions) -> Outcome:
    integer = problem.integer.any()
    equal, below = problem.row_lower == problem.row_upper, np.isfinite(problem.row_upper)
    senses = np.where(equal, GRB.EQUAL, np.where(below, GRB.LESS_EQUAL, GRB.GREATER_EQUAL))

    kinds = np.where(problem.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(kinds), lb=problem.lower, ub=problem.upper, obj=problem.cost, vtype=kinds)
    sides = np.where(below, problem.row_upper, problem.row_lower)
    rows = model.addMConstr(problem.matrix, x, senses, sides)
    model.Params.TimeLimit, model.Params.MIPGap = options.seconds, options.gap
    model.Params.FeasibilityTol, model.Params.Threads = 1e-8, options.threads
    if integer:
        model.Params.Cutoff = options.cutoff
    if integer and options.start is not None:
        known = min(len(options.start), len(kinds))
        x[:known].setAttr("Start", np.nan_to_num(options.start[:known], nan=GRB.UNDEFINED))
    if options.nodes:
        model.Params.NodeLimit = options.nodes
    with watching(options.on_bound) as watch:

        def check(model: gurobipy.Model, where: int) -> None:
            branching = where == GRB.Callback.MIP
            if watch.should_stop(model.cbGet(GRB.Callback.MIP_OBJBND) if branching else -np.inf):
                model.terminate()

        model.optimize(check)

    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD, GRB.CUTOFF):
        return Outcome("infeasible")
    if model.Status == GRB.INTERRUPTED and not watch.should_stop():
        raise KeyboardInterrupt  # Gurobi takes Ctrl-C itself while it runs
    if model.Status not in (GRB.OPTIMAL, GRB.TIME_LIMIT, GRB.NODE_LIMIT, GRB.INTERRUPTED):
        raise SolverError(f"Gurobi stopped with status {model.Status}.")
    solved = model.Status == GRB.OPTIMAL
    bound = model.ObjBound if integer else model.ObjVal if solved else -np.inf
    if not model.SolCount:
        return Outcome("stopped", bound=bound)
    duals = np.array(rows.Pi) if solved and not integer else None
    status: Literal["solved", "stopped"] = "solved" if solved else "stopped"
    return Outcome(status, np.array(x.X), model.ObjVal, bound, duals=duals)
