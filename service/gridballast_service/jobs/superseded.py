"""What a re-plan discards when its parent is no longer the newest schedule."""

from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridballast_model.request.horizon import Horizon
from gridballast_service import days
from gridballast_service.site_types import ReplanRequest
from gridballast_service.store.schedules import memo_of
from gridballast_service.store.tables import ACTIVE, ScheduleRow

_NAMED = 10


def inputs_of(asked: ReplanRequest) -> list[str]:
    """The names of what only this re-plan was given."""
    state = asked.state.model_dump(exclude_defaults=True)
    return [
        *(f"state.{kind}" for kind in state),
        *(f"forecast.{part}" for part in days.split(asked.forecast)),
        *(name for name in ("look_ahead", "options") if getattr(asked, name) is not None),
    ]


def discarded(session: Session, old: ScheduleRow) -> tuple[list[UUID], list[str]]:
    """The schedules that have superseded one, or are about to, newest first, and warnings."""
    newer = select(ScheduleRow).where(ScheduleRow.status.in_(("succeeded", *ACTIVE)))
    newer = newer.where(ScheduleRow.number > old.number).order_by(ScheduleRow.number.desc())
    if old.site is None:
        newer = newer.filter_by(parent_id=old.id)
    else:
        newer = newer.filter_by(site=old.site, date=old.date)
    rows = session.scalars(newer).all()
    return [row.id for row in rows], [_warning(old, row) for row in rows[:_NAMED]]


def _warning(old: ScheduleRow, row: ScheduleRow) -> str:
    start = Horizon.model_validate(row.horizon).start.isoformat(timespec="minutes")
    given = ", ".join(memo_of(row).inputs)
    lost = "that schedule's plan" + (f" and what it was given: {given}" if given else "")
    return (
        f"Warning: schedule {old.id} is superseded by {row.id} ({row.status}), which plans from "
        f"{start}. This re-plan goes on from the older one, so it discards {lost}."
    )
