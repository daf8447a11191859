"""Making the request for a site's day, and saying where that day stands."""

import datetime as dt
from dataclasses import replace
from uuid import UUID

from sqlalchemy.orm import Session

from gridballast.operation.carry_over import NOTHING_CARRIED, Carried, starting_from, state_at
from gridballast.operation.measured_visits import as_measured
from gridballast.operation.memo import Memo
from gridballast.operation.state import State
from gridballast.operation.stays import Stay, at_site, reports_of, stays_at
from gridballast_model.request import InputFault, InvalidInput, parse_request
from gridballast_service import days
from gridballast_service.errors import Conflict
from gridballast_service.jobs import bookings, learning, trips
from gridballast_service.jobs.next_day import Outlook, outlook
from gridballast_service.jobs.peak import peak_before
from gridballast_service.schedule_types import Schedule
from gridballast_service.site_types import DayRequest, SiteDay, SiteDefinition
from gridballast_service.store import lifecycle
from gridballast_service.store.database import Database
from gridballast_service.store.forecasts import (
    change_times,
    keep_as_planned,
    missing_parts,
    stored_parts,
)
from gridballast_service.store.schedules import (
    describe,
    latest_of_day,
    memo_of,
    request_of,
    result_of,
)
from gridballast_service.store.sites import definition_of, find_site
from gridballast_service.store.tables import ACTIVE


class MissingForecast(InvalidInput):
    """Parts that a plan needs have not arrived."""


def _carried(
    session: Session, site_id: str, site: SiteDefinition, date: dt.date
) -> tuple[Carried, list[Stay], UUID | None, list[str]]:
    """What a day starts with, the plan that this comes from, and notes."""
    peak_mw = peak_before(session, site_id, site, date)
    if row := latest_of_day(session, site_id, date - days.DAY, "succeeded"):
        request = request_of(row)
        steps = request.horizon.steps
        # Not so after a change of time zone.
        if request.horizon.slot_start(steps) == days.midnight(site, date):
            result, memo = result_of(row), memo_of(row)
            ended = state_at(request, result, steps, memo.elapsed_h)
            carried = replace(ended, peak_mw=peak_mw, trips=memo.trips)
            planned = stays_at(request, result, steps, memo.reports)
            stays, notes = bookings.left_by_plan(session, site, row, planned)
            return carried, stays, row.id, notes
    unlinked = f"No plan ends where {date} begins, so it starts from the site's own state."
    stays = bookings.left_unplanned(session, site_id, site, date)
    # The site's own state does not say which of its running units has tripped.
    known = trips.site_trips(session, site_id, date - days.DAY)
    return replace(NOTHING_CARRIED, peak_mw=peak_mw, trips=known), stays, None, [unlinked]


def add_day(
    session: Session,
    site_id: str,
    site: SiteDefinition,
    date: dt.date,
    measured: State,
    once: lifecycle.Once | None = None,
) -> Schedule:
    """Queue a plan of the whole day, or raise `InvalidInput`. The caller holds the site's lock."""
    horizon, start = days.day_horizon(site, date), days.midnight(site, date)
    parts = days.of_site(site, stored_parts(session, site_id, date))
    if missing := days.missing(site, parts):
        cause = f"the forecast for {date} is missing"
        raise MissingForecast(*(InputFault(f"forecast.{name}", cause) for name in missing))
    learnt = learning.for_day(session, site_id, site, date, parts)
    times, forecast = change_times(session, site_id, date), days.join(parts | learnt.parts)
    carried, stays, carried_from_id, notes = _carried(session, site_id, site, date)
    stays, assumed = bookings.day_stays(site, date, parts, at_site(stays, site.charging, start))
    stays = as_measured(stays, measured.visits, start)
    forecast["visits"] = [stay.visit.model_dump() for stay in stays]

    tripped = trips.site_trips(session, site_id, date)
    newer, available = trips.forecast_since(tripped, times), forecast["units_available"]
    moment = lifecycle.now(session)
    tripped = trips.standing(tripped, measured, site.microgrid, available, newer, moment)
    document = {
        "name": f"{site_id} {date}",
        "horizon": horizon.model_dump(),
        **starting_from(
            site.microgrid, site.charging, carried, measured, tripped, site.expected_peak_mw
        ),
        "forecast": forecast,
        "options": site.options,
    }
    ahead = Outlook()
    if site.look_ahead_h:
        parse_request(document)  # so that a fault of its own is not laid on the next day
        whole = parts | days.split({"units_available": available})
        ahead = outlook(session, site_id, site, date, whole, document, stays, tripped)
    document["look_ahead"] = ahead.look_ahead
    memo = Memo(
        bookings=days.bookings(parts),
        weekly_visits=site.weekly_visits,
        reports=reports_of(stays),
        trips=tripped,
        untripped=trips.take_out(tripped, site.microgrid, document, ahead.repaired),
        min_soc_at_end=measured.battery_targets,
        site_peak_mw=site.microgrid.grid.peak_so_far_mw,
    )
    notes += days.stale_reserve(times) + learnt.notes + assumed + trips.notes(tripped)
    origin = lifecycle.Origin(
        site=site_id,
        date=date,
        carried_from_id=carried_from_id,
        notes=notes + ahead.notes,
        webhook_url=site.webhook_url,
    )
    request = parse_request(document)
    keep_as_planned(session, site_id, site, date)
    return lifecycle.add(session, request, origin, once, memo)


def plan_day(
    database: Database, site_id: str, date: dt.date, asked: DayRequest, key: str | None
) -> Schedule:
    """Plan a day now, from the forecasts that have arrived."""
    once = lifecycle.Once.of(key, site_id, date, asked.model_dump(exclude_defaults=True))
    with database.transaction() as session:
        site = definition_of(find_site(session, site_id, lock=True))
        if earlier := lifecycle.admit(session, database.settings.max_queued, once):
            return earlier
        days.day_horizon(site, date)
        if before := latest_of_day(session, site_id, date - days.DAY, *ACTIVE):
            raise Conflict(f"The day before is still being planned, by schedule {before.id}.")
        return add_day(session, site_id, site, date, asked.state, once)


def describe_day(database: Database, site_id: str, date: dt.date) -> SiteDay:
    """The day's plan, its latest run, and what is missing or has changed."""
    with database.transaction() as session:
        row = find_site(session, site_id)
        site = definition_of(row)
        days.day_horizon(site, date)
        # In this order, so that a schedule which succeeds meanwhile is never latest but no plan.
        latest = latest_of_day(session, site_id, date)
        newest = latest and describe(latest)
        session.expire_all()
        plan = latest_of_day(session, site_id, date, "succeeded")
        received = change_times(session, site_id, date)
        changed = []
        if plan:
            times = {"site": row.updated_at, **received}
            changed = [name for name, at in times.items() if at > plan.created_at]
            before = latest_of_day(session, site_id, date - days.DAY, "succeeded")
            if before and before.finished_at and before.finished_at > plan.created_at:
                changed.append("previous_day")
            following = change_times(session, site_id, date + days.DAY).values()
            if site.look_ahead_h and any(at > plan.created_at for at in following):
                changed.append("next_day")
        return SiteDay(
            site=site_id,
            date=date,
            plan=plan and describe(plan),
            latest=newest,
            missing=missing_parts(session, site_id, site, date),
            changed_since_plan=changed,
        )
