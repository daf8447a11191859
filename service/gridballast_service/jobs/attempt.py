"""One attempt at one schedule, from the queue to its stored result."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from gridballast_model.result import Progress, ScheduleResult
from gridballast_model.result.schedule import NO_FULL_LICENCE
from gridballast_service.jobs.solver import run_solver
from gridballast_service.logs import log
from gridballast_service.store import lifecycle
from gridballast_service.store.database import OUTAGES, Database
from gridballast_service.store.outages import (
    AWAITING_SPACE,
    disk_is_full,
    report_outage,
    says_disk_full,
)

_T = TypeVar("_T")
_RETRY_WHEN_FULL_S = 30  # pruning makes room inside the tables, and none on the disk


def run_attempt(
    database: Database, attempt: lifecycle.Attempt, stopping: Callable[[], bool]
) -> None:
    """Solve and publish. If this gives up unheard, `lifecycle.recover` finds the schedule."""

    def persist(step: Callable[[], _T]) -> _T | None:
        """A finished solve is worth waiting out a database outage or a full disk for."""
        reported = None
        while True:
            try:
                return step()
            except (*OUTAGES, OSError) as error:
                full = says_disk_full(error)
                if isinstance(error, OSError) and not full:
                    raise
                if reported != full:  # once for each cause
                    report_outage(database, error, schedule_id=attempt.schedule_id)
                    reported = full
            if full:
                await_space()
            if stopping():
                return None
            time.sleep(0.5)

    def await_space() -> None:
        # Each write that fails leaves dead rows and log behind, which use up what room there is.
        go_on(Progress(phase=AWAITING_SPACE))
        retry_at = time.monotonic() + _RETRY_WHEN_FULL_S
        time.sleep(1)
        while disk_is_full(database) and time.monotonic() < retry_at and not stopping():
            time.sleep(0.5)

    offered: str | None = None

    def go_on(progress: Progress | None, plan: str | None = None) -> bool:
        nonlocal offered
        try:
            if plan is not None and plan is not offered and not disk_is_full(database):
                lifecycle.offer(database, attempt, plan)
                offered = plan
            return not stopping() and lifecycle.report(database, attempt, progress)
        except OUTAGES:
            return True

    try:
        request = persist(lambda: lifecycle.begin(database, attempt))
        if request is None:
            return
        # Starting a solver makes a scratch folder, which a full disk refuses too.
        concurrency = database.settings.concurrency
        run = persist(lambda: run_solver(str(attempt.schedule_id), request, concurrency, go_on))
        if run is None:
            return
        if result := run.result:
            _log_solver_faults(attempt, result)
            persist(lambda: lifecycle.publish(database, attempt, result))
        elif run.failure:
            persist(lambda: lifecycle.release(database, attempt, run.failure, retry=False))
        else:
            # A stop signal sent to every process of the service is no fault of the job.
            crash = None if stopping() else run.crash
            persist(lambda: lifecycle.release(database, attempt, crash))
    except Exception as error:  # noqa: BLE001 - counted as a crash, so the job cannot loop
        log("attempt_error", logging.ERROR, traceback=True, schedule_id=attempt.schedule_id)
        cause = f"{type(error).__name__}: {error}"[:1000]
        persist(lambda: lifecycle.release(database, attempt, cause))


def _log_solver_faults(attempt: lifecycle.Attempt, result: ScheduleResult) -> None:
    if result.solver and (reason := result.solver.fallback_reason):
        level = logging.INFO if reason == NO_FULL_LICENCE else logging.WARNING
        log("solver_fallback", level, schedule_id=attempt.schedule_id, cause=reason)
    if result.solver and (cause := result.solver.interruption):
        log("solver_interrupted", logging.WARNING, schedule_id=attempt.schedule_id, cause=cause)
