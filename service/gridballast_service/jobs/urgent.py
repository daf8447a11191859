"""Solving sites' re-plans beside a job that holds a worker's slot, so that neither has to yield."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridballast_service.jobs.attempt import run_attempt
from gridballast_service.logs import log
from gridballast_service.store import queue
from gridballast_service.store.database import OUTAGES, Database
from gridballast_service.store.lifecycle import Attempt

_LOOK_EVERY_S = 0.5


@contextmanager
def making_way(database: Database, held: Attempt, stopping: Callable[[], bool]) -> Iterator[None]:
    """Around an attempt. If a re-plan outlasts it, the slot stays taken until that has ended."""
    ended = threading.Event()

    def serve() -> None:
        while not ended.wait(_LOOK_EVERY_S) and not stopping():
            try:
                _solve_one(database, held, stopping)
            except OUTAGES:
                ended.wait(2)  # the worker's chores report it
            except Exception:  # noqa: BLE001 - the next round must still happen
                log("chore_error", logging.ERROR, traceback=True, chore=making_way.__name__)
                ended.wait(10)

    beside = threading.Thread(target=serve, daemon=True)
    beside.start()
    try:
        yield
    finally:
        ended.set()
        beside.join()


def _solve_one(database: Database, held: Attempt, stopping: Callable[[], bool]) -> None:
    with database.transaction() as session:
        row = queue.take_urgent(session, held.job_id)
    if row is None or row.job_id is None:
        return
    try:
        run_attempt(database, Attempt(row.id, row.job_id), stopping)
    finally:
        _drop(database, row.job_id, stopping)


def _drop(database: Database, job_id: int, stopping: Callable[[], bool]) -> None:
    """A job that a live worker holds is never recovered, so this waits out an outage."""
    while True:
        try:
            with database.transaction() as session:
                return queue.drop(session, job_id)
        except OUTAGES:
            if stopping():
                return None
            time.sleep(_LOOK_EVERY_S)
