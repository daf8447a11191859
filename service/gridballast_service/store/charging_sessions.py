"""Vehicles that plug in and leave. docs/plugging-in.md says what each call does."""

import datetime as dt
from uuid import UUID, uuid4

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from gridballast.operation.charging import describing
from gridballast.operation.charging.answers import (
    ChargingSession,
    ChargingSessionList,
    ChargingSessionPage,
)
from gridballast.operation.charging.calls import PlugIn, Unplug
from gridballast.operation.charging.chargers import Chargers, check_call
from gridballast.operation.charging.room import check_names, seconds_into
from gridballast.operation.charging.session import Session as Charging
from gridballast.operation.measurement import Measurement
from gridballast.operation.state import State
from gridballast_model.request import InputFault, InvalidInput
from gridballast_service.errors import Conflict, NotFound
from gridballast_service.store import charging_memory as memory
from gridballast_service.store import documents, in_force
from gridballast_service.store.charging_books import Book, Scope, opened
from gridballast_service.store.charging_tables import BookRow, ChargingSessionRow
from gridballast_service.store.database import Database
from gridballast_service.store.schedules import Outcome

_SKEW = dt.timedelta(minutes=5)  # between a caller's clock and ours
_LATE = dt.timedelta(hours=1)  # by which a call may be delayed or repeated
_Row = ChargingSessionRow


def charging_now(session: Session, site_id: str, plan: Outcome, moment: dt.datetime) -> Measurement:
    """The vehicles at each station that has reported any, and what their profiles have them do."""
    book = session.scalar(select(BookRow).filter_by(site=site_id))
    if book is None or not book.since:
        return Measurement(at=moment)
    room, presence = memory.room_of(plan), memory.presence_of(session, book)
    if book.plan_id != plan.schedule.id:
        presence = presence.under(room, moment)
    return presence.measurement(room, moment)


def plugged_in(session: Session, site_id: str, plan: Outcome, moment: dt.datetime) -> State:
    """Those vehicles alone. Visits are by their index in this plan."""
    return charging_now(session, site_id, plan, moment).state


def plug_in(database: Database, scope: Scope, call: PlugIn) -> tuple[ChargingSession, bool]:
    """The vehicle's session, and whether it is new."""
    with opened(database, scope) as book:
        at, row = call.at or book.now, _latest(book, call, call.at)
        if row is not None and row.unplugged_at is not None:
            if _came_again(row, call, book.now):
                return _answer(row), False
            row = None
        row = row or book.session.scalar(_on_connector(book, call).filter_by(unplugged_at=None))
        repeated = row is not None and _charging(row).is_repeated_by(call, at)
        if (
            row is not None
            and repeated
            and book.row.site is None
            and row.plan_id == book.schedule_id
        ):
            return _answer(row), False
        if row is not None and not repeated and call.at is not None and at < row.plugged_at:
            since = row.plugged_at.astimezone(dt.UTC).isoformat()
            raise Conflict(f"A later vehicle has had this connector since {since}.")
        at, plan = _plan_for(book, at)
        if not repeated:
            check_call(memory.room_of(plan), call, at)
        chargers, moved = _chargers_under(book, plan, at)
        if row is not None and repeated:
            memory.remember(book.row, chargers, changed=moved)
            return _answer(row), False
        charging = chargers.plug_in(call, at)
        if row is not None and charging.missed_unplug:
            row.unplugged_at, row.changed_at = max(charging.plugged_at, row.plugged_at), book.now
            book.session.flush()
        is_new = row is None or charging.missed_unplug
        if row is None or is_new:
            row = _Row(book=book.row.id, station=call.station, connector=call.connector)
            book.session.add(row)
        answer = _store(book, row, chargers, charging, uuid4() if is_new else _answer(row).id)
        book.row.reported_at = at
        memory.remember(book.row, chargers)
        return answer, is_new


def unplug(database: Database, scope: Scope, call: Unplug) -> ChargingSession:
    """End a session. That needs no plan."""
    with opened(database, scope) as book:
        row = _latest(book, call, call.at)
        if row is None:
            raise NotFound(
                f"Connector {call.connector} at the station {call.station!r} has had no "
                f"{'such ' if call.transaction_id or call.at else ''}session."
            )
        if row.unplugged_at is None:
            row.unplugged_at, row.changed_at = max(call.at or book.now, row.plugged_at), book.now
            # A time that no plan covers must not become the moment that a listing is about.
            if call.at is not None and _has_plan(book, call.at):
                book.row.reported_at = call.at
            if chargers := memory.remembered_chargers(book.row):
                chargers.unplug(call.station, call.connector)
            memory.remember(book.row, chargers)
        return _answer(row)


def list_sessions(
    database: Database, scope: Scope, at: dt.datetime | None, station: str | None
) -> ChargingSessionList:
    """The open sessions, with their profiles under the plan for that moment."""
    with opened(database, scope) as book:
        at, plan = _plan_for(book, at or _present(book))
        seconds_into(plan.request.horizon, at)
        if station is not None:
            check_names(plan.request, station)
        chargers, moved = _chargers_under(book, plan, at)
        query = select(_Row.answer).filter_by(book=book.row.id, unplugged_at=None)
        query = query.filter_by(**{"station": station} if station else {})
        answers = book.session.scalars(query.order_by(_Row.station, _Row.connector)).all()
        limits, state = describing.station_limits(chargers, at), chargers.measurement(at).state
        memory.remember(book.row, chargers, changed=moved)
    return ChargingSessionList(
        schedule_id=plan.schedule.id,
        at=at.astimezone(dt.UTC),
        items=[
            ChargingSession.model_validate_json(text).model_copy(update={"station_limit": None})
            for text in answers
        ],
        station_limits={name: limit for name, limit in limits.items() if station in (None, name)},
        state=state,
    )


def history(database: Database, scope: Scope, after: int, limit: int) -> ChargingSessionPage:
    """All sessions that are kept, in the order in which they were reported."""
    with opened(database, scope) as book:
        query = select(_Row).filter_by(book=book.row.id).where(_Row.number > after)
        rows = book.session.scalars(query.order_by(_Row.number).limit(limit + 1)).all()
    following = rows[limit - 1].number if len(rows) > limit else None
    return ChargingSessionPage(items=[_answer(row) for row in rows[:limit]], next=following)


def _on_connector(book: Book, call: PlugIn | Unplug) -> Select[ChargingSessionRow]:
    return select(_Row).filter_by(book=book.row.id, station=call.station, connector=call.connector)


def _latest(book: Book, call: PlugIn | Unplug, at: dt.datetime | None) -> ChargingSessionRow | None:
    """The connector's session that a call is about, which may have ended."""
    query = _on_connector(book, call)
    if call.transaction_id is not None:
        query = query.where(
            (_Row.transaction_id == call.transaction_id)
            | (_Row.transaction_id.is_(None) & _Row.unplugged_at.is_(None))
        )
        query = query.order_by(_Row.transaction_id.is_(None))
    elif at is not None:
        query = query.where(_Row.plugged_at <= at)
    return book.session.scalar(query.order_by(_Row.number.desc()).limit(1))


def _came_again(row: ChargingSessionRow, call: PlugIn, now: dt.datetime) -> bool:
    """Whether a call comes late for a session that has ended, and so must not begin one."""
    assert row.unplugged_at is not None
    if call.at is None:
        return call.transaction_id is not None and now - row.changed_at < _LATE
    same = call.transaction_id is not None or _charging(row).is_repeated_by(call, call.at)
    return same and call.at < row.unplugged_at


def _has_plan(book: Book, at: dt.datetime) -> bool:
    site = book.row.site
    return site is None or in_force.row_in_force(book.session, site, at) is not None


def _present(book: Book) -> dt.datetime:
    """Now, unless the reports are about a day that has no plan now, as in a trial."""
    row = book.row
    if row.site is None:
        horizon = book.plan_at(book.now).request.horizon
        first, last = horizon.slot_start(0), horizon.slot_start(horizon.steps)
        if first <= book.now < last:
            return book.now
        return min(max(row.reported_at or first, first), last - dt.timedelta(seconds=1))
    planned = in_force.row_in_force(book.session, row.site, book.now) is not None
    ahead = row.reported_at is not None and row.reported_at > book.now + _SKEW
    return book.now if planned and not ahead else row.reported_at or book.now


def _plan_for(book: Book, at: dt.datetime) -> tuple[dt.datetime, Outcome]:
    """The plan for a call, and the moment for it. A stray `at` must not move a site's vehicles."""
    row, start = book.row, book.row.plan_start
    if row.site is None or start is None:
        return at, book.plan_at(at)
    if start - _LATE <= at < start and book.now + _SKEW >= start:
        at = start  # the call was on its way when the plan changed
    plan = book.plan_at(at)
    if plan.schedule.id == row.plan_id or abs(at - book.now) <= _SKEW:
        return at, plan
    sessions = memory.presence_of(book.session, row).sessions
    live = any(each.plugged_at <= book.now < each.leaves_at for each in sessions)
    covers_now = 0 <= plan.request.horizon.slots_until(book.now) < plan.request.horizon.steps
    if (live and not covers_now) or (sessions and at < start):
        cause = (
            f"falls under the schedule {plan.schedule.id}, but the vehicles that are plugged in "
            "follow another. Leave it out for the present"
        )
        raise InvalidInput(InputFault("at", cause))
    return (max(at, book.now) if live else at), plan


def _chargers_under(book: Book, plan: Outcome, at: dt.datetime) -> tuple[Chargers, bool]:
    """The chargers, and whether the sessions had to move to this plan and got new profiles."""
    room, row = memory.room_of(plan), book.row
    if row.plan_id == plan.schedule.id:
        if (known := memory.remembered_chargers(row)) is not None:
            return known, False
        return Chargers(room, memory.presence_of(book.session, row)), False
    chargers = Chargers.taking_over(room, memory.presence_of(book.session, row), at)
    row.plan_id, row.plan_start = plan.schedule.id, plan.request.horizon.start
    row.reported_at = at
    for each in book.session.scalars(select(_Row).filter_by(book=row.id, unplugged_at=None)).all():
        charging = chargers.sessions[each.station, each.connector]
        _store(book, each, chargers, charging, _answer(each).id)
    return chargers, True


def _store(
    book: Book, row: ChargingSessionRow, chargers: Chargers, charging: Charging, identity: UUID
) -> ChargingSession:
    assert book.row.plan_id is not None
    answer = describing.describe(chargers, charging, identity, book.row.plan_id)
    row.transaction_id, row.plugged_at = charging.asked.transaction_id, charging.plugged_at
    row.plan_id, row.cohort, row.changed_at = book.row.plan_id, charging.cohort, book.now
    row.document, row.answer = charging.model_dump_json(), answer.model_dump_json()
    row.format_version = documents.FORMAT_VERSION
    return answer


def _charging(row: ChargingSessionRow) -> Charging:
    return memory.charging_of(row.document, row.format_version)


def _answer(row: ChargingSessionRow) -> ChargingSession:
    ended = row.unplugged_at and row.unplugged_at.astimezone(dt.UTC)
    answer = ChargingSession.model_validate_json(row.answer)
    return answer.model_copy(update={"unplugged_at": ended})
