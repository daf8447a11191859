"""Reading schedules, their requests and their results."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal
from uuid import UUID

from sqlalchemy import JSON, Text, cast, func, select
from sqlalchemy.orm import Session, undefer

from gridballast.operation.memo import Memo
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_service.errors import Conflict, NotFound
from gridballast_service.schedule_types import Schedule, SchedulePage
from gridballast_service.store import documents
from gridballast_service.store.database import Database
from gridballast_service.store.tables import ACTIVE, ScheduleRow

PartName = Literal["dispatch", "inertia", "routing", "stations", "reserve"]

_SHOWN = [name for name in Schedule.model_fields if hasattr(ScheduleRow, name)]
_TIMES = ("created_at", "started_at", "finished_at")


@dataclass(frozen=True)
class Outcome:
    """A schedule that has a result, with what was asked."""

    schedule: Schedule
    request: ScheduleRequest
    result: ScheduleResult


def describe(row: ScheduleRow) -> Schedule:
    """A row as the API shows it."""
    fields = {name: getattr(row, name) for name in _SHOWN}
    fields |= {name: at.astimezone(dt.UTC) for name in _TIMES if (at := getattr(row, name))}
    if row.webhook_status:
        fields["webhook"] = {
            "status": row.webhook_status,
            "attempts": row.webhook_attempts,
            "error": row.webhook_error,
        }
    return Schedule.model_validate(fields | (row.summary or {}))


def no_such_schedule(schedule_id: UUID) -> NotFound:
    """The answer both where there is none and where the caller may not know of it."""
    return NotFound(f"There is no schedule {schedule_id}.")


def find_row(session: Session, schedule_id: UUID, *, lock: bool = False) -> ScheduleRow:
    """A schedule's row, or `NotFound`."""
    row = session.get(ScheduleRow, schedule_id, with_for_update=lock or None)
    if row is None:
        raise no_such_schedule(schedule_id)
    return row


def get_schedule(database: Database, schedule_id: UUID) -> Schedule:
    """One schedule, or `NotFound`."""
    with database.transaction() as session:
        return describe(find_row(session, schedule_id))


def list_schedules(
    database: Database,
    *,
    visible_sites: Collection[str] | None,
    limit: int,
    cursor: str | None = None,
    **equal: object,
) -> SchedulePage:
    """A page, newest first, of the schedules whose columns equal the values that are given."""
    query = select(ScheduleRow).order_by(ScheduleRow.number.desc()).limit(limit + 1)
    query = query.filter_by(**{name: value for name, value in equal.items() if value is not None})
    if visible_sites is not None:
        query = query.where(ScheduleRow.site.in_(visible_sites))
    if cursor is not None:
        query = query.where(ScheduleRow.number < int(cursor))
    with database.transaction() as session:
        rows = session.scalars(query).all()
    return SchedulePage(
        items=[describe(row) for row in rows[:limit]],
        next_cursor=str(rows[limit - 1].number) if len(rows) > limit else None,
    )


def _lacking(what: str, status: str) -> Conflict:
    return Conflict(f"The schedule has no {what}: its status is {status}.")


def _text(row: ScheduleRow, name: Literal["request", "result"]) -> str:
    stored: str | None = getattr(row, name)
    if stored is None:
        raise _lacking(name, row.status)
    return documents.current(stored, row.format_version)


def request_of(row: ScheduleRow) -> ScheduleRequest:
    """A row's request, or `Conflict`."""
    return ScheduleRequest.model_validate_json(_text(row, "request"))


def result_of(row: ScheduleRow) -> ScheduleResult:
    """A row's result, or `Conflict`."""
    return ScheduleResult.model_validate_json(_text(row, "result"))


def memo_of(row: ScheduleRow) -> Memo:
    """A row's memo."""
    return Memo.model_validate_json(documents.current(row.memo or "{}", row.format_version))


def require_plan(schedule: Schedule | ScheduleRow) -> None:
    """Raise `Conflict` unless the schedule has succeeded."""
    if schedule.status != "succeeded":
        raise _lacking("plan", schedule.status)


def document_json(database: Database, schedule_id: UUID, name: Literal["request", "result"]) -> str:
    """The request or the whole result, as it is stored."""
    with database.transaction() as session:
        return _text(find_row(session, schedule_id), name)


def best_of(row: ScheduleRow) -> str:
    """The JSON of a row's plan or, until it has ended, of its best so far. Else `Conflict`."""
    if row.status == "succeeded":
        return _text(row, "result")
    if row.best is None:
        raise _lacking("verified plan yet" if row.status in ACTIVE else "plan", row.status)
    return documents.current(row.best, row.format_version)


def best_json(database: Database, schedule_id: UUID) -> str:
    """A schedule's best verified plan, or `Conflict`."""
    # In one read, since the plan moves to `result` when the schedule succeeds.
    both = [undefer(ScheduleRow.best), undefer(ScheduleRow.result)]
    with database.transaction() as session:
        row = session.get(ScheduleRow, schedule_id, options=both)
    if row is None:
        raise no_such_schedule(schedule_id)
    return best_of(row)


def part_json(database: Database, schedule: Schedule, part: PartName) -> str:
    """One part of a plan. Postgres cuts it out, so the API never decodes a result to serve it."""
    require_plan(schedule)
    # A result from an earlier release lacks the newer parts.
    cut = func.coalesce(cast(cast(ScheduleRow.result, JSON)[part], Text), "null")
    query = select(cut, ScheduleRow.format_version).where(ScheduleRow.id == schedule.id)
    with database.transaction() as session:
        found = session.execute(query).first()
    if found is None:
        raise no_such_schedule(schedule.id)
    return documents.current(*found)


def load_outcome(database: Database, schedule_id: UUID) -> Outcome:
    """A schedule with its request and result, or `Conflict` if it has no result."""
    with database.transaction() as session:
        row = find_row(session, schedule_id)
        return Outcome(schedule=describe(row), result=result_of(row), request=request_of(row))


def latest_of_day(session: Session, site: str, date: dt.date, *statuses: str) -> ScheduleRow | None:
    """The last schedule to be made for a site's day, among those with these statuses if any."""
    query = select(ScheduleRow).filter_by(site=site, date=date)
    if statuses:
        query = query.where(ScheduleRow.status.in_(statuses))
    return session.scalar(query.order_by(ScheduleRow.number.desc()).limit(1))
