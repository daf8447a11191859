"""Every change of a schedule's status. Each is made under the row's lock, so one ending wins."""

import datetime as dt
import hashlib
import json
import logging
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import event, func, select, text
from sqlalchemy.orm import Session

from gridballast.operation.memo import Memo
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import Progress, ScheduleResult
from gridballast_service.errors import Conflict, QueueFull
from gridballast_service.logs import log
from gridballast_service.schedule_types import Schedule
from gridballast_service.store import documents, queue
from gridballast_service.store.counters import count_outcome
from gridballast_service.store.database import Database
from gridballast_service.store.outages import disk_is_full
from gridballast_service.store.schedules import best_of, describe, find_row, request_of
from gridballast_service.store.tables import ACTIVE, ScheduleRow

MAX_CRASHES = 3


@dataclass(frozen=True)
class Origin:
    """Where a schedule comes from, and who is told when it ends."""

    site: str | None = None
    date: dt.date | None = None
    parent_id: UUID | None = None
    carried_from_id: UUID | None = None
    automatic: bool = False
    discards: list[UUID] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    webhook_url: str | None = None


@dataclass(frozen=True)
class Once:
    """An Idempotency-Key, within its caller's scope, and a digest of what was asked with it."""

    key: str
    fingerprint: str
    submitted: tuple[ScheduleRequest, str | None] | None = None
    """A one-off request and its webhook's URL."""

    @classmethod
    def of(cls, key: str | None, *asked: Any) -> "Once | None":
        if key is None:
            return None
        canonical = json.dumps(asked, sort_keys=True, default=str)
        return cls(key, hashlib.sha256(canonical.encode()).hexdigest())

    def made(self, row: ScheduleRow) -> bool:
        """Whether the same call made this schedule."""
        if row.fingerprint == self.fingerprint:
            return True
        if self.submitted is None or row.site or row.parent_id:
            return False
        # The digest covers defaults, so it changes when a release adds a field.
        request, webhook_url = self.submitted
        stored = request_of(row).model_dump(mode="json"), row.webhook_url
        return stored == (request.model_dump(mode="json"), webhook_url)


@dataclass(frozen=True)
class Attempt:
    """One worker's right to solve one schedule. It lapses if the schedule is given to another."""

    schedule_id: UUID
    job_id: int


def now(session: Session) -> dt.datetime:
    """The database's clock, which all machines share."""
    moment: dt.datetime = session.execute(select(func.clock_timestamp())).scalar_one()
    return moment.astimezone(dt.UTC)


def _log_on_commit(
    session: Session, name: str, row: ScheduleRow, level: int = logging.INFO, **fields: Any
) -> None:
    fields |= {"schedule_id": row.id, "site": row.site, "date": row.date}
    event.listen(session, "after_commit", lambda _: log(name, level, **fields), once=True)


def _new_row(session: Session, origin: Origin) -> ScheduleRow:
    return ScheduleRow(
        id=uuid4(),
        created_at=now(session),
        format_version=documents.FORMAT_VERSION,
        webhook_status="pending" if origin.webhook_url else None,
        **vars(origin),
    )


def add(
    session: Session,
    request: ScheduleRequest,
    origin: Origin,
    once: Once | None = None,
    memo: Memo | None = None,
) -> Schedule:
    """Store a request and queue its job, both or neither."""
    row = _new_row(session, origin)
    row.name, row.horizon = request.name, request.horizon.model_dump(mode="json")
    row.request, row.memo = request.model_dump_json(), memo.model_dump_json() if memo else None
    if once:
        row.idempotency_key, row.fingerprint = once.key, once.fingerprint
    queue.enqueue(session, row)
    session.add(row)
    session.flush()
    _log_on_commit(session, "schedule_queued", row)
    return describe(row)


def add_failure(session: Session, origin: Origin, error: str) -> None:
    """Record a run for which no request could be made."""
    row = _new_row(session, origin)
    _end(session, row, "failed", error)
    session.add(row)
    session.flush()


def admit(
    session: Session, max_queued: int, once: Once | None, *, urgent: bool = False
) -> Schedule | None:
    """Check that a caller may add a schedule, or return the one that this call already made.

    A site's re-plan is `urgent`: only others of its kind can fill the queue for it.
    """
    session.execute(text("SELECT pg_advisory_xact_lock(hashtext('gridballast'), 2)"))
    if once:
        row = session.scalar(select(ScheduleRow).where(ScheduleRow.idempotency_key == once.key))
        if row and not once.made(row):
            raise Conflict(
                f"This Idempotency-Key made schedule {row.id} from a different request. "
                "A retry will not help: send this request with a new key."
            )
        if row:
            return describe(row)
    queued = select(func.count()).where(ScheduleRow.status == "queued")
    if urgent:
        queued = queued.where(ScheduleRow.site.is_not(None), ScheduleRow.parent_id.is_not(None))
    if session.execute(queued).scalar_one() >= max_queued:
        raise QueueFull(f"The queue is full, at {max_queued} schedules. Try again later.")
    return None


def submit(
    database: Database, request: ScheduleRequest, webhook_url: str | None, key: str | None
) -> Schedule:
    """Accept a one-off request."""
    once = Once.of(key, request.model_dump(mode="json"), webhook_url) if key else None
    once = once and replace(once, submitted=(request, webhook_url))
    with database.transaction() as session:
        earlier = admit(session, database.settings.max_queued, once)
        return earlier or add(session, request, Origin(webhook_url=webhook_url), once)


def cancel(database: Database, schedule_id: UUID) -> Schedule:
    """End a schedule now. Its worker finds that at the next report and kills the solver."""
    with database.transaction() as session:
        row = find_row(session, schedule_id, lock=True)
        if row.status in ACTIVE:
            if row.job_id is not None:
                queue.withdraw(session, row.job_id)
            _end(session, row, "cancelled")
        elif row.status != "cancelled":
            raise Conflict(f"The schedule has already ended: its status is {row.status}.")
        return describe(row)


def accept(database: Database, schedule_id: UUID) -> Schedule:
    """End a schedule with its best plan so far. Its worker kills the solver, as on `cancel`."""
    with database.transaction() as session:
        row = find_row(session, schedule_id, lock=True)
        if row.status != "succeeded":
            plan = ScheduleResult.model_validate_json(best_of(row))
            if plan.solver:
                plan.solver.interruption = "The plan was accepted before the search ended."
                progress = Progress.model_validate(row.progress) if row.progress else None
                if progress and plan.cost and progress.best_cost == plan.cost.objective:
                    plan.solver.gap, plan.solver.seconds = progress.gap, progress.seconds
            if row.job_id is not None:
                queue.withdraw(session, row.job_id)
            _finish(session, row, plan, plan.model_dump_json())
        return describe(row)


def _held(session: Session, attempt: Attempt) -> ScheduleRow | None:
    row = session.get(ScheduleRow, attempt.schedule_id, with_for_update=True)
    return row if row and row.status in ACTIVE and row.job_id == attempt.job_id else None


def begin(database: Database, attempt: Attempt) -> str | None:
    """Mark a schedule as running and give its request, unless the attempt has lapsed."""
    with database.transaction() as session:
        row = _held(session, attempt)
        if row is None or row.request is None:
            return None
        if row.status == "queued":
            row.status, row.started_at, row.attempts = "running", now(session), row.attempts + 1
            _log_on_commit(session, "schedule_started", row, attempt=row.attempts)
        return documents.current(row.request, row.format_version)


def report(database: Database, attempt: Attempt, progress: Progress | None) -> bool:
    """Note progress. False if the attempt has lapsed."""
    with database.transaction() as session:
        row = _held(session, attempt)
        if row and progress:
            row.progress = progress.model_dump(mode="json")
        return row is not None


def _is_verified_plan(result: ScheduleResult) -> bool:
    parts = (result.cost, result.dispatch, result.inertia, result.routing, result.stations)
    verified = result.verification is not None and result.verification.passed
    return result.status == "succeeded" and verified and all(part is not None for part in parts)


def offer(database: Database, attempt: Attempt, plan_json: str) -> None:
    """Keep a running schedule's best plan, so that it can be read and accepted."""
    if _is_verified_plan(ScheduleResult.model_validate_json(plan_json)):
        with database.transaction() as session:
            if row := _held(session, attempt):
                row.best = plan_json


def publish(database: Database, attempt: Attempt, result: ScheduleResult) -> None:
    """Store the result, unless the attempt has lapsed."""
    if result.status == "succeeded" and not _is_verified_plan(result):
        result = ScheduleResult(
            status="failed",
            name=result.name,
            horizon=result.horizon,
            error="The plan did not pass verification, so it was not published.",
            warnings=result.warnings,
            solver=result.solver,
            verification=result.verification,
        )
    document = result.model_dump_json()
    with database.transaction() as session:
        if row := _held(session, attempt):
            _finish(session, row, result, document)


def _finish(session: Session, row: ScheduleRow, result: ScheduleResult, document: str) -> None:
    row.result = document
    row.summary = result.model_dump(
        mode="json", include={"cost", "solver", "verification", "diagnosis", "warnings"}
    )
    _end(session, row, result.status, result.error, result)


def release(
    database: Database, attempt: Attempt, crash: str | None = None, *, retry: bool = True
) -> None:
    """Give a schedule back to the queue, or fail it if it has crashed too often."""
    with database.transaction() as session:
        if row := _held(session, attempt):
            _release(session, row, crash, retry)


def _release(session: Session, row: ScheduleRow, crash: str | None, retry: bool = True) -> None:
    row.crashes += crash is not None
    if not retry:
        _end(session, row, "failed", crash)
    elif row.crashes >= MAX_CRASHES:
        _end(session, row, "failed", f"Gave up after {row.crashes} crashes. The last: {crash}")
    else:
        queue.enqueue(session, row)
        _log_on_commit(session, "schedule_requeued", row, logging.WARNING, cause=crash)


def recover(database: Database) -> None:
    """Queue again the schedules whose worker has gone."""
    orphans = select(ScheduleRow.id).where(ScheduleRow.status.in_(ACTIVE), ~queue.has_job())
    with database.transaction() as session:
        queue.drop_stalled_jobs(session, database.settings.worker_timeout_s)
        found = session.scalars(orphans).all()
    if found and disk_is_full(database):
        return  # Each new attempt would stall too, and three would fail the schedule.
    for schedule_id in found:
        with database.transaction() as session:
            row = session.get(ScheduleRow, schedule_id, with_for_update={"skip_locked": True})
            # Asked again under the lock: another worker may have got here first.
            if row and session.scalar(orphans.where(ScheduleRow.id == schedule_id)):
                running = row.status == "running"
                _release(session, row, "its worker stopped answering" if running else None)


def _end(
    session: Session,
    row: ScheduleRow,
    status: str,
    error: str | None = None,
    result: ScheduleResult | None = None,
) -> None:
    row.status, row.progress, row.job_id, row.best = status, None, None, None
    row.error = error and error.replace("\0", " ")  # Postgres text cannot hold a NUL
    row.finished_at = now(session)
    if row.webhook_url:
        row.webhook_due_at = row.finished_at
    count_outcome(session, status, result.solver if result else None)
    level = logging.ERROR if status in ("failed", "infeasible") else logging.INFO
    _log_on_commit(session, "schedule_finished", row, level, status=status, error=error)
