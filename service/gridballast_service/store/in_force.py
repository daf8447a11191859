"""Which plan a site follows at a moment: the newest that succeeded and that covers it."""

import datetime as dt
import threading
from collections import OrderedDict
from collections.abc import Iterable
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridballast_model.request.horizon import Horizon
from gridballast_service.errors import Conflict
from gridballast_service.store.schedules import Outcome, describe, request_of, result_of
from gridballast_service.store.tables import ScheduleRow

# A schedule's date is local, in whatever time zone its site then had.
_MARGIN = dt.timedelta(days=1)
_PLANS_KEPT = 16
_parsed = OrderedDict[UUID, Outcome]()
_parsing = threading.Lock()


def span_of(row: ScheduleRow) -> tuple[dt.datetime, dt.datetime]:
    """When a schedule's horizon begins and ends, in UTC."""
    horizon = Horizon.model_validate(row.horizon)
    return horizon.slot_start(0), horizon.slot_start(horizon.steps)


def plans_between(
    session: Session, site_id: str, start: dt.datetime, end: dt.datetime | None = None
) -> list[ScheduleRow]:
    """A site's plans that cover any moment from `start` up to `end`, newest first."""
    query = select(ScheduleRow).filter_by(site=site_id, status="succeeded")
    query = query.where(ScheduleRow.date >= start.astimezone(dt.UTC).date() - _MARGIN)
    if end is not None:
        query = query.where(ScheduleRow.date <= end.astimezone(dt.UTC).date() + _MARGIN)
    spans = ((row, *span_of(row)) for row in session.scalars(query.order_by(-ScheduleRow.number)))
    return [row for row, first, last in spans if start < last and (end is None or first <= end)]


def covering(plans: Iterable[ScheduleRow], moment: dt.datetime) -> ScheduleRow | None:
    """The first of these plans whose horizon covers a moment."""
    return next((row for row in plans if (span := span_of(row))[0] <= moment < span[1]), None)


def row_in_force(session: Session, site_id: str, moment: dt.datetime) -> ScheduleRow | None:
    """The schedule that a site follows at a moment, if it has one."""
    return covering(plans_between(session, site_id, moment, moment), moment)


def planned_until(session: Session, site_id: str, moment: dt.datetime) -> dt.datetime:
    """The first time, from a moment on, for which a site has no plan."""
    for first, last in sorted(map(span_of, plans_between(session, site_id, moment))):
        if first <= moment:
            moment = max(moment, last)
    return moment


def plan_in_force(session: Session, site_id: str, moment: dt.datetime) -> Outcome:
    """That schedule with its request and result, or `Conflict`."""
    row = row_in_force(session, site_id, moment)
    if row is None:
        raise Conflict(
            f"The site {site_id!r} has no plan for {moment.isoformat(timespec='seconds')}. "
            "Plan that day first."
        )
    return parsed_plan(row)


def parsed_plan(row: ScheduleRow) -> Outcome:
    """A schedule that has a result. Callers share what it gives, so none may change it."""
    with _parsing:
        kept = _parsed.get(row.id)
    if kept is None:
        kept = Outcome(describe(row), result=result_of(row), request=request_of(row))
    with _parsing:
        _parsed[row.id] = kept
        _parsed.move_to_end(row.id)
        while len(_parsed) > _PLANS_KEPT:
            _parsed.popitem(last=False)
    return Outcome(describe(row), kept.request, kept.result)
