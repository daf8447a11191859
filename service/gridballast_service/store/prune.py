"""Deleting what is old and no longer needed."""

import datetime as dt
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import delete, func, select, true
from sqlalchemy.orm import Session

from gridballast_service.store import charging_books
from gridballast_service.store.charging_tables import BookRow, ChargingSessionRow
from gridballast_service.store.database import Database
from gridballast_service.store.history import learns
from gridballast_service.store.lifecycle import now
from gridballast_service.store.measurement_tables import DayAheadRow, MeasurementRow
from gridballast_service.store.sites import definition_of
from gridballast_service.store.tables import ForecastRow, NightRow, ScheduleRow, SiteRow

_EXPIRE_EVERY_S = 3600


@dataclass(frozen=True)
class Pruned:
    schedules: int
    forecast_parts: int
    measured_values: int
    charging_sessions: int


def _learnt_from(session: Session, moment: dt.datetime) -> dict[str, dt.date]:
    """For each site that learns, a day that is before all that it learns from, in any zone."""
    sites = {row.id: definition_of(row) for row in session.scalars(select(SiteRow))}
    return {
        name: moment.date() - dt.timedelta(days=site.learning.days + 2)
        for name, site in sites.items()
        if learns(session, name, site)
    }


def _unneeded(site: Any, date: Any, firsts: Mapping[str, dt.date]) -> Any:
    """The condition that learning has no use for a row with these columns."""
    condition: Any = true()
    for name, first in firsts.items():
        condition &= site.is_distinct_from(name) | (date < first)
    return condition


def _delete_measurements(
    session: Session, cutoff: dt.datetime, firsts: Mapping[str, dt.date]
) -> int:
    # By when they were stored, so that history which was uploaded late stays as long as any.
    old = delete(MeasurementRow).where(
        MeasurementRow.stored_at < cutoff, _unneeded(MeasurementRow.site, MeasurementRow.at, firsts)
    )
    return session.connection().execute(old).rowcount


def expire_measurements(database: Database) -> int:
    """Delete the measurements that have been kept for long enough, and count them."""
    with database.transaction() as session:
        moment = now(session)
        cutoff = moment - dt.timedelta(days=database.settings.measurement_days)
        return _delete_measurements(session, cutoff, _learnt_from(session, moment))


def expire_hourly(database: Database) -> None:
    """A worker's chore."""
    expire_measurements(database)
    charging_books.expire_sessions(database)
    time.sleep(_EXPIRE_EVERY_S)


def prune(database: Database, older_than: dt.timedelta, *, dry_run: bool = False) -> Pruned:
    """Delete schedules that ended before then, and older forecasts, measurements and sessions.

    What a site still learns from stays, and so does a schedule with a vehicle plugged in.
    """
    with database.transaction() as session:
        moment = now(session)
        cutoff = moment - older_than
        # Two days back in UTC is still before yesterday in any time zone, whose plan may yet be
        # needed to start today's from.
        first_kept = min(cutoff.date(), moment.date() - dt.timedelta(days=2))
        firsts, stays = _learnt_from(session, moment), charging_books.delete_old(session, cutoff)
        # A one-off schedule would take its vehicles with it.
        in_use = (
            select(ChargingSessionRow)
            .join(BookRow)
            .where(BookRow.schedule_id == ScheduleRow.id, ChargingSessionRow.unplugged_at.is_(None))
        )
        last_plans = (
            select(func.max(ScheduleRow.number))
            .where(ScheduleRow.status == "succeeded", ScheduleRow.site.in_(select(SiteRow.id)))
            .group_by(ScheduleRow.site)
        )
        old = delete(ScheduleRow).where(
            ScheduleRow.finished_at < cutoff,
            ScheduleRow.date.is_(None) | (ScheduleRow.date < first_kept),
            ScheduleRow.webhook_due_at.is_(None),
            ScheduleRow.number.not_in(last_plans),
            ~in_use.exists(),
            (ScheduleRow.status != "succeeded")
            | _unneeded(ScheduleRow.site, ScheduleRow.date, firsts),
        )
        connection = session.connection()
        schedules = connection.execute(old).rowcount
        parts = connection.execute(
            delete(ForecastRow).where(
                ForecastRow.date < first_kept,
                ForecastRow.changed_at < cutoff,
                (ForecastRow.part != "scenarios")
                | _unneeded(ForecastRow.site, ForecastRow.date, firsts),
            )
        ).rowcount
        same_day = (ForecastRow.site == DayAheadRow.site) & (ForecastRow.date == DayAheadRow.date)
        replacement = select(ForecastRow).where(same_day, ForecastRow.part == "scenarios")
        connection.execute(delete(DayAheadRow).where(~replacement.exists()))
        values = _delete_measurements(session, cutoff, firsts)
        connection.execute(delete(NightRow).where(NightRow.date < first_kept))
        if dry_run:
            session.rollback()
    return Pruned(schedules, parts, values, stays)
