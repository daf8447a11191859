"""The nightly job. Every worker ticks; the site's lock and stored clock make each run once."""

import datetime as dt
import logging

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from gridballast.operation.state import State
from gridballast_model.request import InvalidInput
from gridballast_service import days
from gridballast_service.jobs.site_days import MissingForecast, add_day
from gridballast_service.logs import log
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store import lifecycle
from gridballast_service.store.database import OUTAGES, Database
from gridballast_service.store.schedules import latest_of_day
from gridballast_service.store.sites import definition_of
from gridballast_service.store.tables import ACTIVE, NightRow, SiteRow

_MISSED_DAYS_REPORTED = 7


def tick(database: Database, moment: dt.datetime | None = None) -> None:
    """Start every run that is due, by the database's clock unless a moment is given."""
    with database.transaction() as session:
        moment = moment or lifecycle.now(session)
        waiting = SiteRow.id.in_(select(NightRow.site).where(NightRow.waiting))
        due = (SiteRow.next_run_at <= moment) | (waiting & SiteRow.next_run_at.is_not(None))
        site_ids = session.scalars(select(SiteRow.id).where(due)).all()
    for site_id in site_ids:
        try:
            with database.transaction() as session:
                if row := site_if_free(session, site_id):
                    _tick_site(session, row, moment)
        except OUTAGES:
            raise
        except Exception:  # noqa: BLE001 - one site must not hold up the others
            log("nightly_error", logging.ERROR, traceback=True, site=site_id)


def site_if_free(session: Session, site_id: str) -> SiteRow | None:
    """A site's row with its lock, unless another worker or a caller holds that."""
    return session.get(SiteRow, site_id, with_for_update={"skip_locked": True, "key_share": True})


def _tick_site(session: Session, row: SiteRow, moment: dt.datetime) -> None:
    site = definition_of(row)
    today = days.local_date(site, moment)
    while row.next_run_at is not None and row.next_run_at <= moment:
        date = max(row.next_date, today - _MISSED_DAYS_REPORTED * days.DAY)
        opening = insert(NightRow).values(
            site=row.id, date=date, run_at=days.run_at(site, date), waiting=True, tried=False
        )
        session.execute(opening.on_conflict_do_nothing())
        row.next_date = date + days.DAY
        row.next_run_at = days.run_at(site, row.next_date)

    nights = select(NightRow).filter_by(site=row.id, waiting=True).order_by(NightRow.date)
    for night in session.scalars(nights).all():
        # A day starts from the day before, so it waits for that; and for a run of its own.
        if any(
            latest_of_day(session, row.id, d, *ACTIVE) for d in (night.date - days.DAY, night.date)
        ):
            return
        _run_night(session, night, site, today)
        night.waiting, night.tried = False, True


def _run_night(session: Session, night: NightRow, site: SiteDefinition, today: dt.date) -> None:
    plan = latest_of_day(session, night.site, night.date, "succeeded")
    # A plan made on request before the run time does not stand in for the nightly one.
    if plan and plan.created_at >= night.run_at:
        return
    origin = lifecycle.Origin(site=night.site, date=night.date, webhook_url=site.webhook_url)
    if night.date < today:
        if not night.tried and not plan:
            error = f"{night.date} was not planned: no worker got to it before the day was over."
            lifecycle.add_failure(session, origin, error)
        return
    try:
        add_day(session, night.site, site, night.date, State())
    except MissingForecast as error:
        if not night.tried:  # said once, not again as each part arrives
            names = ", ".join(fault.field.removeprefix("forecast.") for fault in error.faults)
            cause = f"The forecast for {night.date} is missing {names}."
            lifecycle.add_failure(
                session, origin, f"{cause} The day is planned when it is complete."
            )
    except InvalidInput as error:
        faults = "; ".join(map(str, error.faults))
        lifecycle.add_failure(session, origin, f"The inputs for {night.date} do not fit: {faults}")
