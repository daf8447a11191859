"""The procrastinate queue, as seen from inside our own transactions."""

from datetime import timedelta

from procrastinate import App, SyncPsycopgConnector
from sqlalchemy import (
    ColumnElement,
    Select,
    column,
    delete,
    exists,
    func,
    select,
    table,
    text,
    update,
)
from sqlalchemy.orm import Session

from gridballast_service.store.tables import ScheduleRow

TASK = "solve"
URGENT = 4
"""The least priority of a site's re-plan."""
# A worker with a free slot looks for a job four times as often, so it gets there first.
_LEFT_TO_OTHERS = timedelta(seconds=1)

# Never opened: it only writes through the connection that it is given.
_app = App(connector=SyncPsycopgConnector())
_jobs = table("procrastinate_jobs", *map(column, ("id", "status", "worker_id", "priority")))
_workers = table("procrastinate_workers", column("id"), column("last_heartbeat"))


def _connection(session: Session) -> object:
    return session.connection().connection.driver_connection


def enqueue(session: Session, row: ScheduleRow) -> None:
    """Queue an attempt: a site's re-plan first, then its days, then one-off requests.

    A retry keeps its turn.
    """
    rank = 0 if row.site is None else 2 if row.parent_id is None else URGENT
    priority = rank + (row.started_at is not None)
    job = _app.configure_task(TASK, priority=priority, connection=_connection(session))
    row.job_id = job.defer(schedule_id=str(row.id))
    row.status, row.progress = "queued", None


def withdraw(session: Session, job_id: int) -> None:
    """Take a job out of the queue, if no worker has it yet."""
    _app.job_manager.cancel_job_by_id(job_id, delete_job=True, connection=_connection(session))


def take_urgent(session: Session, beside: int) -> ScheduleRow | None:
    """Give a waiting re-plan of a site to the worker that holds the job `beside`."""
    held = select(_jobs.c.worker_id).where(_jobs.c.id == beside)
    waiting = (
        select(ScheduleRow)
        .join(_jobs, _jobs.c.id == ScheduleRow.job_id)
        .where(ScheduleRow.status == "queued", text("procrastinate_jobs.status = 'todo'"))
        .where(_jobs.c.priority >= URGENT, ScheduleRow.created_at < func.now() - _LEFT_TO_OTHERS)
        .order_by(_jobs.c.priority.desc(), _jobs.c.id)
        .with_for_update(of=_jobs, skip_locked=True)
    )
    row = session.scalar(waiting.limit(1))
    if row is None or (worker_id := session.scalar(held)) is None:
        return None
    taking = update(_jobs).where(_jobs.c.id == row.job_id)
    session.execute(taking.values(status=text("'doing'"), worker_id=worker_id))
    return row


def drop(session: Session, job_id: int) -> None:
    """Delete a job that `take_urgent` gave, once its attempt is over."""
    session.execute(delete(_jobs).where(_jobs.c.id == job_id))


def _live_workers(timeout_s: float) -> Select[int]:
    since = func.now() - timedelta(seconds=timeout_s)
    return select(_workers.c.id).where(_workers.c.last_heartbeat > since)


def count_workers(session: Session, timeout_s: float) -> int:
    """The workers that have been heard from lately."""
    return len(session.scalars(_live_workers(timeout_s)).all())


def drop_stalled_jobs(session: Session, timeout_s: float) -> None:
    """Delete the jobs that silent workers hold."""
    held = _jobs.c.worker_id
    session.execute(
        delete(_jobs).where(
            text("status = 'doing'"),
            held.is_(None) | held.not_in(_live_workers(timeout_s)),
            # While Postgres was down nobody could send a heartbeat.
            func.pg_postmaster_start_time() < func.now() - timedelta(seconds=timeout_s),
        )
    )


def has_job() -> ColumnElement[bool]:
    """Whether a schedule's job is still there. Workers delete a job when it ends."""
    return exists().where(_jobs.c.id == ScheduleRow.job_id)
