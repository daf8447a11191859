"""A site's forecasts, which arrive in parts."""

import datetime as dt
import json
from collections.abc import Collection

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from gridballast_model.request import InputFault, InvalidInput
from gridballast_model.request.forecast import RESERVE_FIELDS
from gridballast_service import days
from gridballast_service.site_types import (
    DayForecast,
    ForecastParts,
    ForecastStatus,
    SiteDefinition,
)
from gridballast_service.store import documents
from gridballast_service.store.database import Database
from gridballast_service.store.lifecycle import now
from gridballast_service.store.measurement_tables import DayAheadRow
from gridballast_service.store.sites import definition_of, find_site, wake_nights
from gridballast_service.store.tables import ForecastRow


def stored_parts(
    session: Session, site_id: str, date: dt.date, only: Collection[str] = ()
) -> days.Parts:
    """The latest of each part, or `only` of these."""
    query = select(ForecastRow).filter_by(site=site_id, date=date).order_by(ForecastRow.part)
    rows = session.scalars(query.where(ForecastRow.part.in_(only)) if only else query)
    return {row.part: documents.decode(row.value, row.format_version) for row in rows}


def change_times(session: Session, site_id: str, date: dt.date) -> dict[str, dt.datetime]:
    """When each part last changed."""
    query = select(ForecastRow.part, ForecastRow.changed_at).filter_by(site=site_id, date=date)
    rows = session.execute(query.order_by(ForecastRow.part))
    return {part: changed_at.astimezone(dt.UTC) for part, changed_at in rows}


def missing_parts(session: Session, site_id: str, site: SiteDefinition, date: dt.date) -> list[str]:
    """The parts that a day's plan needs and lacks."""
    names = change_times(session, site_id, date)
    return days.missing(site, names | stored_parts(session, site_id, date, ["visits"]))


def _status(session: Session, site_id: str, site: SiteDefinition, date: dt.date) -> ForecastStatus:
    received = change_times(session, site_id, date)
    steps, missing = days.day_horizon(site, date).steps, missing_parts(session, site_id, site, date)
    return ForecastStatus(site=site_id, date=date, steps=steps, received=received, missing=missing)


def _as_forecast(parts: days.Parts) -> ForecastParts:
    return ForecastParts.model_validate(days.join(parts) | days.bookings(parts))


def _wake(session: Session, site_id: str, site: SiteDefinition, date: dt.date) -> None:
    looks_ahead = site.look_ahead_h and date > dt.date.min
    wake_nights(session, site_id, date - days.DAY if looks_ahead else date, date)


def keep_as_planned(session: Session, site_id: str, site: SiteDefinition, date: dt.date) -> None:
    """Learning needs the scenarios that a coming day is planned with. Newer ones miss by less."""
    sent = session.get(ForecastRow, (site_id, date, "scenarios"))
    if sent and now(session) < days.midnight(site, date):
        kept = {"format_version": sent.format_version, "value": sent.value}
        session.merge(DayAheadRow(site=site_id, date=date, **kept))


def _keep_day_ahead(
    session: Session, site_id: str, site: SiteDefinition, date: dt.date, moment: dt.datetime
) -> None:
    """With no plan by then, those that a day began with. Ones sent after it may be corrected."""
    old = session.get(ForecastRow, (site_id, date, "scenarios"))
    start, end = days.midnight(site, date), days.midnight(site, date + days.DAY)
    if old and start <= moment and old.changed_at < end:
        kept = {"format_version": old.format_version, "value": old.value}
        adding = insert(DayAheadRow).values(site=site_id, date=date, **kept)
        session.execute(adding.on_conflict_do_nothing())


def store_forecast(
    database: Database, site_id: str, date: dt.date, forecast: ForecastParts
) -> ForecastStatus:
    """Check the parts that are given against the site and the day, and keep all or none.

    If the day's nightly run has left it without a plan, that run is tried again.
    """
    parts = days.split(forecast)
    if not parts:
        known = ", ".join(ForecastParts.model_fields)
        raise InvalidInput(InputFault("body", f"holds no forecast; give any of {known}"))
    with database.transaction() as session:
        site = definition_of(find_site(session, site_id, lock=True))
        days.check_parts(site, days.day_horizon(site, date), parts)
        # Read anew, since a part that an earlier release stored lacks the fields added since.
        earlier = days.split(_as_forecast(stored_parts(session, site_id, date, parts)))
        moment = now(session)
        changed = {name: part for name, part in parts.items() if part != earlier.get(name)}
        if "scenarios" in changed:  # a reserve that comes with them is as new as they are
            changed |= {name: parts[name] for name in RESERVE_FIELDS if name in parts}
            _keep_day_ahead(session, site_id, site, date, moment)
        for name, part in changed.items():
            row = ForecastRow(site=site_id, date=date, part=name, changed_at=moment)
            row.value, row.format_version = json.dumps(part), documents.FORMAT_VERSION
            session.merge(row)
        if changed:
            _wake(session, site_id, site, date)
        return _status(session, site_id, site, date)


def get_forecast(database: Database, site_id: str, date: dt.date) -> DayForecast:
    """What has arrived for a day, which may be nothing."""
    with database.transaction() as session:
        site = definition_of(find_site(session, site_id))
        status = _status(session, site_id, site, date)
        parts = days.of_site(site, stored_parts(session, site_id, date))
    return DayForecast(**dict(status), forecast=_as_forecast(parts))


def delete_forecast(database: Database, site_id: str, date: dt.date, part: str | None) -> None:
    """Withdraw one part of a day's forecast, or all."""
    rows = delete(ForecastRow).filter_by(site=site_id, date=date)
    with database.transaction() as session:
        site = definition_of(find_site(session, site_id, lock=True))
        rows = rows if part is None else rows.filter_by(part=part)
        if part in (None, "scenarios"):
            session.execute(delete(DayAheadRow).filter_by(site=site_id, date=date))
        if session.scalars(rows.returning(ForecastRow.part)).all():
            _wake(session, site_id, site, date)
