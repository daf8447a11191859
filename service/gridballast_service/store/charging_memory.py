"""What a process remembers of plans and books, so that a call need not read every session.

The tables are the truth. What is remembered of a book counts only while its revision is the row's.
"""

import datetime as dt
import threading
from dataclasses import dataclass
from typing import Generic, TypeVar
from uuid import UUID, uuid4

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridballast.operation.charging.chargers import Chargers
from gridballast.operation.charging.presence import Presence
from gridballast.operation.charging.room import Room
from gridballast.operation.charging.session import Session as Charging
from gridballast_service.store import documents
from gridballast_service.store.charging_tables import BookRow, ChargingSessionRow
from gridballast_service.store.schedules import Outcome

_KEPT = 16
_Value = TypeVar("_Value")


class _Recent(Generic[_Value]):
    def __init__(self) -> None:
        self._values: dict[UUID, _Value] = {}
        self._lock = threading.Lock()

    def get(self, key: UUID) -> _Value | None:
        return self._values.get(key)

    def take(self, key: UUID) -> _Value | None:
        with self._lock:
            return self._values.pop(key, None)

    def put(self, key: UUID, value: _Value) -> None:
        with self._lock:
            self._values.pop(key, None)
            self._values[key] = value
            if len(self._values) > _KEPT:
                del self._values[next(iter(self._values))]


@dataclass(frozen=True)
class _Revised(Generic[_Value]):
    revision: UUID
    value: _Value


_rooms = _Recent[Room]()
_chargers = _Recent[_Revised[Chargers]]()
_presences = _Recent[_Revised[Presence]]()


def room_of(plan: Outcome) -> Room:
    """Shared by all calls."""
    room = _rooms.get(plan.schedule.id) or Room(plan.request, plan.result)
    _rooms.put(plan.schedule.id, room)
    return room


def charging_of(document: str, format_version: int) -> Charging:
    """From a row's columns."""
    return Charging.model_validate(documents.decode(document, format_version))


def presence_of(session: Session, book: BookRow) -> Presence:
    """Who is plugged in. This takes no lock."""
    if (known := _presences.get(book.id)) and known.revision == book.revision:
        return known.value
    row = ChargingSessionRow
    open_ones = select(row.document, row.format_version).filter_by(book=book.id, unplugged_at=None)
    left = (
        select(row.station, row.cohort, func.count())
        .filter_by(book=book.id, plan_id=book.plan_id)
        .where(row.unplugged_at.is_not(None))
        .group_by(row.station, row.cohort)
    )
    presence = Presence(
        [charging_of(*each) for each in session.execute(open_ones.order_by(row.number))],
        {name: dt.datetime.fromisoformat(at) for name, at in book.since.items()},
        {(name, cohort): n for name, cohort, n in session.execute(left) if cohort is not None},
    )
    # Without the lock, a change may have come between those queries.
    if session.scalar(select(BookRow.revision).filter_by(id=book.id)) == book.revision:
        _presences.put(book.id, _Revised(book.revision, presence))
    return presence


def remembered_chargers(book: BookRow) -> Chargers | None:
    """Those of a locked book, if this process has them. It forgets them until `remember`."""
    known = _chargers.take(book.id)
    return known.value if known and known.revision == book.revision else None


def remember(book: BookRow, chargers: Chargers | None, *, changed: bool = True) -> None:
    """The last step of a call. If its commit fails, the row keeps a revision that differs."""
    if changed:
        book.revision = uuid4()
    if chargers is not None:
        book.since = {name: at.isoformat() for name, at in chargers.since.items()}
        _chargers.put(book.id, _Revised(book.revision, chargers))
        _presences.put(book.id, _Revised(book.revision, chargers.presence()))
