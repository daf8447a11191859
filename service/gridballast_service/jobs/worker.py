"""A worker: it solves, and takes its share of recovery, nightly runs, re-plans and webhooks."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from uuid import UUID

from procrastinate import App, JobContext, PsycopgConnector

from gridballast_service.jobs import auto_replan, learning, nightly, webhooks
from gridballast_service.jobs.attempt import run_attempt
from gridballast_service.jobs.solver import start_fork_server
from gridballast_service.jobs.urgent import making_way
from gridballast_service.logs import log
from gridballast_service.store import lifecycle, prune, queue
from gridballast_service.store.database import CONNECTION_OPTIONS, OUTAGES, Database
from gridballast_service.store.outages import report_outage

_CHORE_EVERY_S = 1
_STOP_WITHIN_S = 5
_WEBHOOK_SENDERS = 4  # so that one slow receiver does not hold up the others


def run_worker(database: Database, parent: int | None = None) -> None:
    """Work until SIGTERM or SIGINT, or until the `parent` process has gone."""
    start_fork_server()
    stopping = threading.Event()
    chores: list[Callable[[Database], object]] = [lifecycle.recover, nightly.tick]
    chores += [auto_replan.tick, learning.plan_again, prune.expire_hourly]
    if database.settings.webhook_hosts:
        chores += [webhooks.deliver_due] * _WEBHOOK_SENDERS
    for chore in chores:
        # Each commits all or nothing, so none needs waiting for at exit.
        threading.Thread(target=_repeat, args=(chore, database, stopping), daemon=True).start()
    log("worker_started", concurrency=database.settings.concurrency)
    try:
        asyncio.run(_supervise(database, stopping, parent))
    finally:
        stopping.set()
    log("worker_stopped")


def _repeat(
    chore: Callable[[Database], object], database: Database, stopping: threading.Event
) -> None:
    while not stopping.is_set():
        try:
            chore(database)
        except OUTAGES as error:
            report_outage(database, error)
            stopping.wait(2)
        except Exception:  # noqa: BLE001 - the next round must still happen
            log("chore_error", logging.ERROR, traceback=True, chore=chore.__name__)
            stopping.wait(10)
        stopping.wait(_CHORE_EVERY_S)


async def _supervise(database: Database, stopping: threading.Event, parent: int | None) -> None:
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPoolExecutor(database.settings.concurrency + 4))
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    while not stopping.is_set():
        work = asyncio.create_task(_work(database, stopping))
        while not work.done() and not stopping.is_set():
            await asyncio.wait([work], timeout=0.1)
            if parent is not None and os.getppid() != parent:
                stopping.set()
        if stopping.is_set():
            # With no database, signing off would wait long. Solvers die with us, and another
            # worker recovers their jobs.
            loop.call_later(_STOP_WITHIN_S, os._exit, 0)
        work.cancel()
        try:
            with suppress(asyncio.CancelledError):
                await work
        except OUTAGES as error:
            report_outage(database, error)
        # procrastinate's worker also returns, as if all were well, when it loses the database.
        if not stopping.is_set():
            await asyncio.sleep(1)


async def _work(database: Database, stopping: threading.Event) -> None:
    settings = database.settings
    connector = PsycopgConnector(
        conninfo=database.conninfo(), kwargs=CONNECTION_OPTIONS, min_size=1, max_size=2, timeout=15
    )
    app = App(connector=connector)

    @app.task(name=queue.TASK, pass_context=True)
    def solve(context: JobContext, /, schedule_id: str) -> None:
        attempt = lifecycle.Attempt(UUID(schedule_id), context.job.id or 0)

        def stop() -> bool:
            return stopping.is_set() or context.should_abort()

        urgent = context.job.priority >= queue.URGENT
        with nullcontext() if urgent else making_way(database, attempt, stop):
            run_attempt(database, attempt, stop)

    async with app.open_async():
        await app.run_worker_async(
            concurrency=settings.concurrency,
            delete_jobs="always",
            install_signal_handlers=False,
            # Its listener fails at once when Postgres restarts, which would abort running solves.
            listen_notify=False,
            fetch_job_polling_interval=0.25,
            update_heartbeat_interval=settings.worker_timeout_s / 6,
            stalled_worker_timeout=10 * settings.worker_timeout_s,
            # Heartbeats stop during a drain, so there is none: the job goes back to the queue.
            shutdown_graceful_timeout=0,
        )
