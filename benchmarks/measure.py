"""One run of one method, in a process of its own."""

import math
import multiprocessing
import resource
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gridballast
from gridballast_model.arrays.case import to_case
from gridballast_model.formulation.full import formulate
from gridballast_model.formulation.system import System
from gridballast_model.request import ScheduleRequest, parse_request
from gridballast_model.solving import Interrupted
from gridballast_model.solving.ac import AcNetwork
from gridballast_model.solving.highs import run_highs
from gridballast_model.solving.problem import Problem, SolveOptions

_EXPANSIONS = 3


@dataclass(frozen=True)
class Run:
    """Times include building, and leave out Python's imports."""

    cost: float | None
    gap: float | None
    finished: bool = True
    """Whether it ended by itself."""
    first_plan_s: float | None = None
    gaps: list[tuple[float, float]] = field(default_factory=list)
    """The proven gap, by time."""
    costs: list[tuple[float, float]] = field(default_factory=list)
    """The cost of the best verified plan, by time."""
    result: gridballast.ScheduleResult | None = field(default=None, repr=False)
    seconds: float = 0
    peak_mb: float = 0

    def proves(self, gap: float) -> bool:
        """Whether it ended with a plan that is proven to be within a gap."""
        return self.gap is not None and self.gap <= gap

    def seconds_to(self, gap: float) -> float:
        """When a gap was first proven."""
        return min((at for at, proven in self.gaps if proven <= gap), default=math.inf)

    def seconds_to_within(self, share: float) -> float:
        """When a plan first cost at most this share more than the last."""
        if self.cost is None:
            return math.inf
        most = self.cost + share * abs(self.cost)
        return min((at for at, cost in self.costs if cost <= most), default=math.inf)

    def __str__(self) -> str:
        stopped = "" if self.finished else ", stopped"
        cost = "no plan" if self.cost is None else f"{self.cost:,.0f}"
        gap = "" if self.gap is None else f"{self.gap:.2%}"
        memory = f"{self.peak_mb:,.0f} MB" if self.peak_mb else ""
        return f"{self.seconds:.1f} s{stopped} | {memory} | {cost} | {gap}"


def ours(request: ScheduleRequest, interrupt_s: float | None = None) -> Run:
    """The product, to a verified plan.

    `interrupt_s` stops it as Ctrl-C does. Unlike a time limit, that changes nothing before then.
    """
    seen: list[gridballast.Progress] = []
    try:
        with _interrupting(interrupt_s):
            result = gridballast.solve(request, on_progress=seen.append)
    except Interrupted as interruption:
        if interrupt_s is None:
            raise
        result = interruption.result
    assert result.solver and result.solver.name == "highs"
    report = result.solver
    gaps = [(p.seconds, p.gap) for p in (*seen, report) if p.gap is not None]
    cost = result.cost.objective if result.cost else None
    costs = [(p.seconds, p.best_cost) for p in seen if p.best_cost is not None]
    costs += [] if cost is None else [(report.seconds, cost)]
    finished = not (report.time_limit_reached or report.interruption)
    return Run(cost, report.gap, finished, report.first_plan_seconds, gaps, costs, result)


@contextmanager
def _interrupting(seconds: float | None) -> Iterator[None]:
    if seconds is None:
        yield
        return
    # A shell's background jobs ignore Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)


def plain(request: ScheduleRequest, enough: float = math.inf) -> Run:
    """Our MILP handed to HiGHS in one call, with default settings and no start.

    Its solution is not verified, and may charge and discharge at once. On a network it has one
    expansion of the power flow, about the LP's solution. It ignores that expansion's error, and
    each limit that no LP came near. It stops once its bound reaches `enough`.
    """
    solver = request.options.solver
    deadline = time.perf_counter() + solver.time_limit_s

    def left() -> float:
        return max(deadline - time.perf_counter(), 0)

    system = formulate(to_case(request)).system
    problem = _with_power_flow(Problem.of(system.model), system, left)
    if problem is None:
        return Run(None, None, finished=False)
    options = SolveOptions(left(), solver.gap, on_bound=lambda bound: bound >= enough)
    outcome = run_highs(problem, options)
    if outcome.values is None:
        return Run(None, None, finished=False)
    gap = (outcome.objective - outcome.bound) / abs(outcome.objective)
    return Run(outcome.objective, gap, outcome.status == "solved")


def _with_power_flow(problem: Problem, system: System, left: Callable[[], float]) -> Problem | None:
    """Without these rows the losses are free, even to be negative."""
    network, ports = system.case.request.microgrid.network, system.ports
    if network is None or ports is None:
        return problem
    flow = AcNetwork(system.case, network, ports)
    for _ in range(_EXPANSIONS):
        relaxed = problem.extended(flow.block(ports, "plan")).relaxed()
        values = run_highs(relaxed, SolveOptions(left())).values
        if values is None:
            return None
        if flow.relinearise(ports, values).within(losses=1.5e-3, limits=1e-3):
            break
    return problem.extended(flow.block(ports, "plan"))


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a fresh interpreter."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def on_highs(document: dict[str, Any], **solver: Any) -> ScheduleRequest:
    """A request, with its solver options changed as given."""
    options = document.get("options", {})
    changed = options | {"solver": options.get("solver", {}) | {"name": "highs"} | solver}
    return parse_request(document | {"options": changed})


def measure(method: Callable[..., Run], request: ScheduleRequest, **settings: Any) -> Run:
    """Run a method on a request."""
    return apart(_timed, method, request, settings)


def warm_up() -> None:
    """xarray imports dask on first use."""
    import dask.array  # noqa: F401


def _timed(method: Callable[..., Run], request: ScheduleRequest, settings: dict[str, Any]) -> Run:
    warm_up()
    began = time.perf_counter()
    run = method(request, **settings)
    return replace(run, seconds=time.perf_counter() - began, peak_mb=_peak_mb())


def _peak_mb() -> float:
    # On Linux, getrusage carries over the peak of the process that started this one.
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
