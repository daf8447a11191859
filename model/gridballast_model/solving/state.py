"""One solve's clock, best plan, bound and progress."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.result.schedule import (
    Progress,
    ScheduleResult,
    SolverReport,
    Verification,
)
from gridballast_model.solving.attempts import alone, attempts
from gridballast_model.solving.cutting import cut
from gridballast_model.solving.problem import Outcome, Problem, SolveOptions
from gridballast_model.solving.solvers import Solver
from gridballast_model.verification import verify_result

_REPORT_EVERY_S = 1.0
_ROUNDING = 1e-7  # a relative difference in cost that is only the solver's arithmetic
_PENALTY_SHARE = 0.05  # of a penalty on reserve shortfall, that the gap is taken of as well
_LOOK_AHEAD_SHARE = 0.7  # of the time, after which a first plan is sought for the horizon alone
_HEADWAY = 0.05  # of the gap: less than this is not counted as narrowing it
_LEAST_PATIENCE_S = 5
_PATIENCE = 2 / 3  # of the time so far, since a large request has long steps
_STEPS, _LONGEST_STEPS_S = 4, 30  # that a stall must last for, in a large request
_FEW_GAPS = 3
_PLANS = 1.5  # that time is kept for, since one may take longer than the last


class OutOfTime(Exception):
    """The time limit has passed."""


class Ended(Exception):
    """The gap is closed or has stalled, so whatever step is under way can be dropped."""


def _size(cost: float, penalty: float) -> float:
    """What a gap is a share of."""
    return abs(cost) + _PENALTY_SHARE * penalty


class SearchState:
    """Runs the solver within the time limit, and keeps the best plan that the verifier passes."""

    def __init__(
        self,
        request: ScheduleRequest,
        on_progress: Callable[[Progress], None] | None = None,
        on_plan: Callable[[ScheduleResult], None] | None = None,
        concurrency: int = 1,
    ) -> None:
        self._started = time.monotonic()
        self.asked, self._on_progress, self._on_plan = request, on_progress, on_plan
        self._attempts = attempts(request)
        # What is solved takes in the look-ahead, or comes with a warning of what it lacks.
        self.request, self.warning = next(self._attempts)
        self.solver = Solver(self.request, concurrency)
        self.best: ScheduleResult | None = None
        """Of the horizon that was asked for. The cost and bound below are of all that is solved."""
        self.rejected: Verification | None = None
        self.time_limit_reached = False
        self._gave_up = self.background_stopped = False
        self.interruption: str | None = None
        self._lock, self._thread = threading.Lock(), threading.current_thread()
        self._width, self._narrowed_s, self._steps_s = np.inf, 0.0, 0.0
        self._cost, self._bound = np.inf, -np.inf
        self.penalty = 0.0
        """For the reserve that the best plan does not hold. The bound includes such penalties."""
        self._gap_scale = 1.0
        self._first_plan_s: float | None = None
        self._planning_s = 0.0
        self._phase, self._reported = "building", 0.0

    @property
    def seconds(self) -> float:
        """Since the search began."""
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        """Until the time limit."""
        share = _LOOK_AHEAD_SHARE if self.looks_ahead and self.best is None else 1
        return share * self.request.options.solver.time_limit_s - self.seconds

    @property
    def looks_ahead(self) -> bool:
        """Whether more slots are solved than were asked for."""
        return self.request.horizon.steps > self.asked.horizon.steps

    @property
    def objective(self) -> float:
        """The best plan's, with its penalty."""
        return self._cost + self.penalty

    @property
    def cutoff(self) -> float:
        """The bound that would prove the best plan good enough."""
        if self.best is None:
            return np.inf
        return self._cost + self.penalty - self.tolerance(self._cost, self.penalty)

    @property
    def good_enough(self) -> float:
        """The objective of a plan that the bound would prove good enough."""
        if not np.isfinite(self._bound):
            return self._bound
        return self._bound + self.tolerance(self._bound - self.penalty, self.penalty)

    @property
    def promising(self) -> float:
        """An objective of the relaxation that leaves half of the gap for making it a plan."""
        return (self._bound + self.good_enough) / 2

    def tolerance(self, cost: float, penalty: float = 0) -> float:
        """The money by which a plan of this cost may be above the bound."""
        options = self.request.options.solver
        return max(max(options.gap, _ROUNDING) * _size(cost, penalty), options.absolute_gap)

    @property
    def stalled(self) -> bool:
        """Whether there is a plan, and the gap has long stayed as it is."""
        limit_s = self.request.options.solver.stall_limit_s
        patience_s = limit_s or max(_LEAST_PATIENCE_S, self._steps_s, _PATIENCE * self._narrowed_s)
        return self.best is not None and self.seconds > self._narrowed_s + patience_s

    def check_progress(self) -> None:
        """Before an optional step: raise `Ended` if the gap has closed or stalled."""
        self._gave_up = self.stalled
        if self.done or self._gave_up:
            raise Ended
        self.report_progress()

    @contextmanager
    def planning(self) -> Iterator[None]:
        """Around the making of a plan, so that time can be kept for the next."""
        began = self.seconds
        yield
        self._planning_s = self.seconds - began

    @property
    def must_plan(self) -> bool:
        """Whether a gain should be made a plan now, since the search is about to end."""
        return self.stalled or self.seconds_left < _PLANS * self._planning_s

    def expect_long_steps(self) -> None:
        """From now on a stall must last for several steps as long as the search has been so far."""
        self._steps_s = min(_STEPS * self.seconds, _LONGEST_STEPS_S)

    def restart_stall_clock(self) -> None:
        """After the steps that every search needs, or a gain that is not yet a plan."""
        self._narrowed_s = self.seconds

    @property
    def _in_background(self) -> bool:
        return threading.current_thread() is not self._thread

    @property
    def _is_moot(self) -> bool:
        """Whether what this thread is solving is no longer needed."""
        return self.done or (self.background_stopped and self._in_background)

    def raise_bound(self, bound: float) -> None:
        """Take a cost that no plan is below, from any thread."""
        with self._lock:
            self._bound = max(self._bound, bound)
            width = self._cost + self.penalty - self._bound
            if width < (1 - _HEADWAY) * self._width:
                self._width, self._narrowed_s = width, self.seconds

    @property
    def done(self) -> bool:
        """Whether the best plan is within the gap asked for."""
        return self.best is not None and self._bound >= self.cutoff

    @property
    def nearly_done(self) -> bool:
        """Whether the best plan is within a few times the gap asked for."""
        if self.best is None:
            return False
        return self.objective - self._bound < _FEW_GAPS * self.tolerance(self._cost, self.penalty)

    def expect(self, cost: float, penalty: float) -> None:
        """Narrow the solver's gaps by as much as a penalty swells its objective."""
        self._gap_scale = _size(cost, penalty) / (abs(cost) + penalty) if penalty > 0 else 1

    def forget_bound(self) -> None:
        """Before a search of another model."""
        self._bound = -np.inf

    def look_less_far(self, failure: str | None = None) -> None:
        """While there is no plan. After a failure that proves nothing, drop the look-ahead."""
        self.request, self.warning = alone(self.asked, failure) if failure else next(self._attempts)
        self.rejected, self.interruption, self.time_limit_reached = None, None, False
        self._bound, self._gap_scale = -np.inf, 1.0

    def enter(self, phase: str) -> None:
        """Report a phase."""
        if self._in_background:
            return
        self._phase, self._reported = phase, self.seconds
        if self._on_progress:
            cost = self.best.cost.objective if self.best and self.best.cost else None
            self._on_progress(
                Progress(phase=phase, best_cost=cost, gap=self._gap(), seconds=self.seconds)
            )

    def report_progress(self) -> None:
        """Report the phase again, if it has been a while."""
        if self.seconds > self._reported + _REPORT_EVERY_S:
            self.enter(self._phase)

    def solve(
        self, problem: Problem, options: SolveOptions | None = None, share: float = 1
    ) -> Outcome:
        """Run the solver for at most a share of the time that is left."""
        if self.seconds_left <= 0:
            raise OutOfTime
        if self._is_moot:
            raise Ended
        began, allowed = self.seconds, share * self.seconds_left
        options = options or SolveOptions()
        on_bound = options.on_bound

        def watch(bound: float) -> bool:
            enough = on_bound is not None and on_bound(bound)
            self.report_progress()
            return enough or self._is_moot

        gap = options.gap * self._gap_scale
        options = replace(options, seconds=allowed, gap=gap, on_bound=watch)
        outcome = self.solver.run(problem, options)
        if outcome.status == "stopped" and self.seconds - began > 0.9 * allowed:
            self.time_limit_reached = True
        return outcome

    def prove(self, problem: Problem, options: SolveOptions, share: float) -> Outcome:
        """Solve a problem that every plan satisfies, and so raise the bound."""
        if not self._in_background:
            self.check_progress()
        # A lean search is quicker with solutions of its own to prune by than with a cutoff.
        cutoff = np.inf if options.lean else self.cutoff

        def watch(bound: float) -> bool:
            self.raise_bound(min(bound, cutoff))
            return not self._in_background and self.stalled

        outcome = self.solve(problem, replace(options, cutoff=cutoff, on_bound=watch), share)
        if outcome.status != "infeasible":
            watch(outcome.bound)
        elif np.isfinite(cutoff):
            watch(cutoff)
        return outcome

    def consider(self, plan: ScheduleResult, penalty: float) -> bool:
        """Keep a plan if it is the cheapest yet, with its penalty. False if it is not secure."""
        if plan.cost is None or plan.cost.objective + penalty >= self._cost + self.penalty:
            return True
        self.enter("verifying")
        cost, verdict = plan.cost.objective, verify_result(self.request, plan)
        if verdict.passed and self.asked.look_ahead:
            plan = cut(self.asked, plan)
            verdict = verify_result(self.asked, plan)
        plan.verification = verdict
        if not verdict.passed:
            self.rejected = verdict
            return False
        with self._lock:
            if self.best is None:
                self._first_plan_s = self._narrowed_s = self.seconds
            self._cost, self.penalty, self.best = cost, penalty, plan
        self.raise_bound(-np.inf)
        self.enter("verifying")
        if self._on_plan:
            self._on_plan(plan.model_copy(update={"solver": self.report()}))
        return True

    def report(self) -> SolverReport:
        """What has been proved so far."""
        bound = min(self._bound - self.penalty, self._cost)
        return SolverReport(
            name=self.solver.name,
            gap=self._gap(),
            # A bound on the cost with a look-ahead is none on the cost of the horizon.
            bound=bound if abs(bound) < 1e20 and not self.asked.look_ahead else None,
            seconds=self.seconds,
            first_plan_seconds=self._first_plan_s,
            time_limit_reached=self.time_limit_reached and not self.done,
            stalled=self._gave_up and not self.done,
            interruption=self.interruption,
            fallback_reason=self.solver.fallback_reason,
            threads=self.solver.threads,
        )

    def _gap(self) -> float | None:
        if self.best is None or self._bound < -1e20:
            return None
        gap = max(self._cost + self.penalty - self._bound, 0) / max(
            _size(self._cost, self.penalty), 1e-6
        )
        # At the cutoff itself, rounding must not report more than was asked for and proved.
        asked = max(self.request.options.solver.gap, _ROUNDING)
        return min(gap, asked) if self.done and gap < asked + _ROUNDING else gap
