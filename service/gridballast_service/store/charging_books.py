"""Whose sessions a call is about, the lock on them, and the plan that they are counted against."""

import datetime as dt
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from uuid import UUID, uuid4

from sqlalchemy import delete, insert, literal, select, update
from sqlalchemy.dialects.postgresql import insert as upsert
from sqlalchemy.orm import Session

from gridballast_service.errors import Conflict
from gridballast_service.store import in_force, schedules
from gridballast_service.store.charging_tables import BookRow, ChargingSessionRow, DirectionRow
from gridballast_service.store.database import Database
from gridballast_service.store.lifecycle import now
from gridballast_service.store.schedules import Outcome
from gridballast_service.store.sites import find_site
from gridballast_service.store.tables import ScheduleRow, SiteRow

KEPT = dt.timedelta(days=35)
_LONGEST_STAY = dt.timedelta(days=8)
# Calls wait here for their turn, so that those which wait hold no connection.
_turns = [threading.Lock() for _ in range(64)]


@dataclass(frozen=True)
class Scope:
    """A site, or a schedule. A site's schedule has the site's sessions."""

    site: str | None
    schedule_id: UUID | None = None


@dataclass(frozen=True)
class Book:
    """A scope's sessions, locked until the transaction ends."""

    session: Session
    row: BookRow
    schedule_id: UUID | None
    """The plan that the caller named."""
    now: dt.datetime

    def plan_at(self, moment: dt.datetime) -> Outcome:
        """The plan that a vehicle follows then, or `Conflict`."""
        if self.row.site is None:
            assert self.schedule_id is not None
            return in_force.parsed_plan(schedules.find_row(self.session, self.schedule_id))
        plan = in_force.plan_in_force(self.session, self.row.site, moment)
        if self.schedule_id not in (None, plan.schedule.id):
            raise Conflict(
                f"At {moment.isoformat(timespec='seconds')} the site {self.row.site!r} follows "
                f"the schedule {plan.schedule.id}, not this one. Use the site's own route."
            )
        return plan


@contextmanager
def opened(database: Database, scope: Scope) -> Iterator[Book]:
    """One call at a time, across all processes. What it changes is committed on leaving."""
    turn = _turns[hash(scope.site or scope.schedule_id) % len(_turns)]
    with turn, database.transaction() as session:
        site = scope.site
        if scope.schedule_id is not None and site and session.get(SiteRow, site) is None:
            site = None  # the schedule has outlived it
        owner = {"site": site} if site else {"schedule_id": scope.schedule_id}
        locking = select(BookRow).filter_by(**owner).with_for_update()
        if (row := session.scalar(locking)) is None:
            _begin_book(session, site, scope.schedule_id)
            row = session.scalars(locking).one()
        yield Book(session, row, scope.schedule_id, now(session))


def _begin_book(session: Session, site: str | None, schedule_id: UUID | None) -> None:
    """A one-off re-plan begins with the vehicles that are plugged in under its parent."""
    values: dict[str, object] = {"id": uuid4(), "revision": uuid4(), "since": {}}
    parent = None
    if site is not None:
        values["site"] = find_site(session, site).id
    elif schedule_id is not None:
        values["schedule_id"], parent = schedule_id, _parents_book(session, schedule_id)
    if parent is not None:
        values |= {name: getattr(parent, name) for name in ("since", "plan_id", "reported_at")}
    adding = upsert(BookRow).values(values).on_conflict_do_nothing().returning(BookRow.id)
    if (book := session.scalar(adding)) is not None and parent is not None:
        row = ChargingSessionRow
        copied = [each for each in row.__table__.columns if each.name not in ("number", "book")]
        open_ones = select(literal(book), *copied).filter_by(book=parent.id, unplugged_at=None)
        names = ["book", *(each.name for each in copied)]
        session.execute(insert(row).from_select(names, open_ones.order_by(row.number)))


def _parents_book(session: Session, schedule_id: UUID) -> BookRow | None:
    ancestor: UUID | None = schedule_id
    while ancestor := session.scalar(select(ScheduleRow.parent_id).filter_by(id=ancestor)):
        sharing = select(BookRow).filter_by(schedule_id=ancestor).with_for_update(read=True)
        if (book := session.scalar(sharing)) is not None:
            return book
    return None


def delete_old(session: Session, cutoff: dt.datetime) -> int:
    """Delete what last changed before then, and count the sessions.

    The last two days' stay, since their plans count them, and so does a vehicle that may be there.
    """
    moment, row = now(session), ChargingSessionRow
    cutoff = min(cutoff, moment - dt.timedelta(days=2))
    gone = row.unplugged_at.is_not(None) | (row.changed_at < moment - _LONGEST_STAY)
    old = (row.changed_at < cutoff) & gone
    # The books first, which is the order in which a call takes its locks.
    books = update(BookRow).where(BookRow.id.in_(select(row.book).where(old)))
    connection = session.connection()
    connection.execute(books.values(revision=uuid4()))
    connection.execute(delete(DirectionRow).where(DirectionRow.changed_at < cutoff))
    return connection.execute(delete(row).where(old)).rowcount


def expire_sessions(database: Database) -> int:
    """Delete the sessions that have been kept for long enough, and count them."""
    with database.transaction() as session:
        return delete_old(session, now(session) - KEPT)
