"""Re-planning the sites whose measurements have left the reserve.

Every worker looks. The site's lock and its stored schedules make each re-plan happen once.
"""

import datetime as dt
import logging

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridballast.operation.measurement import Measurement
from gridballast.operation.mid_slot import FRESH
from gridballast.operation.replanning import left_reserve
from gridballast_model.request import InvalidInput
from gridballast_service.errors import Conflict
from gridballast_service.jobs.nightly import site_if_free
from gridballast_service.jobs.site_replan import SiteReplanRequest, add_site_replan
from gridballast_service.logs import log
from gridballast_service.store import lifecycle, measurements
from gridballast_service.store.database import OUTAGES, Database
from gridballast_service.store.in_force import parsed_plan, row_in_force
from gridballast_service.store.schedules import latest_of_day, memo_of
from gridballast_service.store.sites import definition_of
from gridballast_service.store.tables import ACTIVE, ScheduleRow, SiteRow


def tick(database: Database) -> None:
    """Queue every automatic re-plan that is due."""
    with database.transaction() as session:
        # As text, so that the definitions of the other sites need not be parsed.
        opted = SiteRow.definition.contains('"auto_replan":{', autoescape=True)
        site_ids = session.scalars(select(SiteRow.id).where(opted)).all()
    for site_id in site_ids:
        try:
            _tick_site(database, site_id)
        except OUTAGES:
            raise
        except Exception:  # noqa: BLE001 - one site must not hold up the others
            log("auto_replan_error", logging.ERROR, traceback=True, site=site_id)


def _tick_site(database: Database, site_id: str) -> None:
    # First without the lock, for which the site's callers would wait.
    with database.transaction() as session:
        row = session.get(SiteRow, site_id)
        if row is None or _due(session, row) is None:
            return
    with database.transaction() as session:
        row = site_if_free(session, site_id)
        if row is None or (due := _due(session, row)) is None:
            return
        plan, said, measurement = due
        try:
            add_site_replan(session, row, SiteReplanRequest(), cause=(said, measurement))
        except (InvalidInput, Conflict) as error:
            origin = lifecycle.Origin(
                site=site_id,
                date=plan.date,
                parent_id=plan.id,
                automatic=True,
                notes=[said],
                webhook_url=definition_of(row).webhook_url,
            )
            lifecycle.add_failure(session, origin, f"The site could not be re-planned: {error}")


def _due(session: Session, row: SiteRow) -> tuple[ScheduleRow, str, Measurement] | None:
    """The plan in force, why it no longer serves, and the measurement that shows it."""
    site, moment = definition_of(row), lifecycle.now(session)
    if (settings := site.auto_replan) is None:
        return None
    replans = select(func.max(ScheduleRow.created_at)).filter_by(site=row.id)
    last = session.scalar(replans.where(ScheduleRow.parent_id.is_not(None)))
    if last and moment < last + dt.timedelta(minutes=settings.min_interval_minutes):
        return None
    plan = row_in_force(session, row.id, moment)
    if plan is None or plan.date is None or latest_of_day(session, row.id, plan.date, *ACTIVE):
        return None

    def measured(since: dt.datetime) -> Measurement:
        # What the last re-plan already knew is no cause for another.
        found = measurements.latest(session, row.id, site, max(since, last or since), moment)
        return found.measurement or Measurement(at=moment)

    fresh, known = measured(moment - FRESH), memo_of(plan).trips
    # A trip may be reported only once, and the wait for the interval must not outlast it.
    for name, state in measured(min(moment - FRESH, plan.created_at)).state.generators.items():
        if (state.units_tripped or 0) > (known[name].units if name in known else 0):
            return plan, f"A unit of the generator {name!r} has tripped.", fresh
    found = parsed_plan(plan)
    said = left_reserve(found.request, found.result, fresh, settings.tolerance_mw)
    return (plan, said, fresh) if said else None
