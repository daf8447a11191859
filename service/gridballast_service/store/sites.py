"""Sites. Whatever changes or plans a site holds its row's lock, so those happen one at a time."""

import datetime as dt
from collections.abc import Collection

from sqlalchemy import select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, defer

from gridballast_model.request.horizon import Horizon
from gridballast_service import days
from gridballast_service.errors import NotFound
from gridballast_service.site_types import Site, SiteDefinition, SiteList, SiteSummary
from gridballast_service.store import documents
from gridballast_service.store.database import Database
from gridballast_service.store.lifecycle import now
from gridballast_service.store.tables import NightRow, SiteRow


def find_site(session: Session, site_id: str, *, lock: bool = False) -> SiteRow:
    """A site's row, or `NotFound`."""
    # Not the lock that would also hold up rows that refer to the site, such as measurements.
    row = session.get(SiteRow, site_id, with_for_update={"key_share": True} if lock else None)
    if row is None:
        raise NotFound(f"There is no site {site_id!r}.")
    return row


def definition_of(row: SiteRow) -> SiteDefinition:
    """A row's definition."""
    return SiteDefinition.model_validate(documents.decode(row.definition, row.format_version))


def _summary(row: SiteRow) -> SiteSummary:
    return SiteSummary(
        id=row.id,
        updated_at=row.updated_at.astimezone(dt.UTC),
        next_run_at=row.next_run_at and row.next_run_at.astimezone(dt.UTC),
        next_date=row.next_date if row.next_run_at else None,
    )


def wake_nights(session: Session, site_id: str, first: dt.date, last: dt.date) -> None:
    """Have the nightly job look again at days whose run time has come."""
    nights = update(NightRow).where(NightRow.site == site_id, NightRow.date.between(first, last))
    session.execute(nights.values(waiting=True))


def put_site(database: Database, site_id: str, site: SiteDefinition) -> tuple[Site, bool]:
    """Create or replace a site. Also says whether it is new."""
    steps = 24 * 60 // site.step_minutes
    any_day = dt.datetime(2026, 1, 1, tzinfo=dt.UTC)
    days.check_parts(site, Horizon(start=any_day, step_minutes=site.step_minutes, steps=steps), {})
    stored = {"definition": site.model_dump_json(), "format_version": documents.FORMAT_VERSION}
    with database.transaction() as session:
        moment = now(session)
        today = days.local_date(site, moment)
        adding = insert(SiteRow).values(id=site_id, updated_at=moment, next_date=today, **stored)
        created = session.scalar(adding.on_conflict_do_nothing().returning(SiteRow.id)) is not None
        row = find_site(session, site_id, lock=True)
        # Not as text, which lacks the fields added since it was stored.
        if definition_of(row) != site:
            row.definition, row.format_version = site.model_dump_json(), documents.FORMAT_VERSION
            row.updated_at = now(session)
            wake_nights(session, site_id, today, dt.date.max)
        if row.next_run_at is None:  # new or paused: it has missed no night
            row.next_date = max(row.next_date, today + days.DAY)
        row.next_run_at = days.run_at(site, row.next_date)
        return Site(**dict(_summary(row)), definition=site), created


def get_site(database: Database, site_id: str) -> Site:
    """One site, or `NotFound`."""
    with database.transaction() as session:
        row = find_site(session, site_id)
    return Site(**dict(_summary(row)), definition=definition_of(row))


def list_sites(database: Database, visible: Collection[str] | None) -> SiteList:
    """All sites, or those named, by id."""
    query = select(SiteRow).options(defer(SiteRow.definition)).order_by(SiteRow.id)
    if visible is not None:
        query = query.where(SiteRow.id.in_(visible))
    with database.transaction() as session:
        return SiteList(items=[_summary(row) for row in session.scalars(query)])


def delete_site(database: Database, site_id: str) -> None:
    """Delete a site and its forecasts. Its schedules stay until they are pruned."""
    with database.transaction() as session:
        session.delete(find_site(session, site_id, lock=True))
