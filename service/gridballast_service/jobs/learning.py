"""Filling in a site's scenarios and reserve from its history, for any plan of one of its days."""

import datetime as dt
from collections.abc import Collection
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridballast.history.scenarios import is_learnt
from gridballast.operation.learning import Learnt, learn
from gridballast_model.request import InvalidInput
from gridballast_model.request.forecast import RESERVE_FIELDS
from gridballast_model.request.horizon import Horizon
from gridballast_service import days
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store import history, lifecycle
from gridballast_service.store.database import Database
from gridballast_service.store.forecasts import change_times, stored_parts
from gridballast_service.store.schedules import latest_of_day, request_of
from gridballast_service.store.sites import find_site, wake_nights
from gridballast_service.store.tables import NightRow, ScheduleRow

_LEARNT = ("scenarios", *RESERVE_FIELDS)
_RETRY_WITHIN = dt.timedelta(minutes=10)


def learnt(
    session: Session,
    site_id: str,
    site: SiteDefinition,
    date: dt.date,
    horizon: Horizon,
    parts: days.Parts,
    *,
    keep_scenarios: bool = False,
) -> Learnt:
    """What to add to the parts that cover `horizon`, in a plan of `date`."""
    given = {name: parts[name] for name in _LEARNT if parts.get(name) is not None}
    if "scenarios" not in given or not history.learns(session, site_id, site):
        return Learnt({}, [])
    try:
        days.check_parts(site, horizon, given)
    except InvalidInput:  # The request's own check names the fault.
        return Learnt({}, [])
    # Even a day that is planned afterwards learns nothing from itself.
    made_at = min(lifecycle.now(session), days.midnight(site, date))
    key = ("past_days", site_id, days.local_date(site, made_at))
    if key not in session.info:  # A day and its look-ahead share it.
        session.info[key] = history.past_days(session, site_id, site, key[-1])
    zone, past = ZoneInfo(site.timezone), session.info[key]
    return learn(given, horizon, zone, past, made_at, site.learning, keep_scenarios=keep_scenarios)


def for_day(
    session: Session, site_id: str, site: SiteDefinition, date: dt.date, parts: days.Parts
) -> Learnt:
    """For a whole day. If learnt scenarios have just left it with no plan, only the reserve."""
    failed, horizon = _too_hard(session, site_id, date), days.day_horizon(site, date)
    found = learnt(session, site_id, site, date, horizon, parts, keep_scenarios=failed is not None)
    if failed is None:
        return found
    said = (
        f"Schedule {failed.id} found no plan that is secure in every learnt scenario. "
        "This one has only the forecast as it was sent, so check its reserve for a shortfall."
    )
    return Learnt(found.parts, [said, *found.notes])


def for_replan(
    session: Session,
    site_id: str,
    site: SiteDefinition,
    date: dt.date,
    horizon: Horizon,
    parts: days.Parts,
    news: Collection[str],
) -> Learnt:
    """For the rest of a day, whose `parts` are the old schedule's but for those named in `news`."""
    if "scenarios" not in news:
        # A plan that has learnt once must not have the same errors added again.
        keep = any(name in parts for name in RESERVE_FIELDS) or is_learnt(parts["scenarios"][0])
        return learnt(session, site_id, site, date, horizon, parts, keep_scenarios=keep)
    sent = {*news, *change_times(session, site_id, date)}
    earlier = {name: parts[name] for name in RESERVE_FIELDS if name in parts and name not in sent}
    fresh = {name: part for name, part in parts.items() if name not in earlier}
    found = learnt(session, site_id, site, date, horizon, fresh)
    # The old one may have been given to an earlier re-plan, so it is never lowered.
    raised = {
        name: list(map(max, found.parts[name], old))
        for name, old in earlier.items()
        if name in found.parts
    }
    return Learnt(found.parts | raised, found.notes)


def _too_hard(session: Session, site_id: str, date: dt.date) -> ScheduleRow | None:
    """The day's latest run, if it was infeasible with learnt scenarios and nothing has changed."""
    row = latest_of_day(session, site_id, date)
    if row is None or row.status != "infeasible" or row.parent_id is not None:
        return None
    times = change_times(session, site_id, date).values()
    if max(find_site(session, site_id).updated_at, *times, row.created_at) > row.created_at:
        return None
    sent = stored_parts(session, site_id, date, ["scenarios"]).get("scenarios", ())
    planned = [scenario.id for scenario in request_of(row).forecast.scenarios]
    return row if len(sent) == 1 and planned != [sent[0]["id"]] else None


def plan_again(database: Database) -> None:
    """Have the nightly job try again on the days that learnt scenarios have left with no plan."""
    with database.transaction() as session:
        same_day = (ScheduleRow.site == NightRow.site) & (ScheduleRow.date == NightRow.date)
        nights = select(NightRow.site, NightRow.date).distinct().join(ScheduleRow, same_day)
        nights = nights.where(
            ~NightRow.waiting,
            ScheduleRow.status == "infeasible",
            ScheduleRow.finished_at > lifecycle.now(session) - _RETRY_WITHIN,
        )
        for site_id, date in session.execute(nights).all():
            if _too_hard(session, site_id, date):
                wake_nights(session, site_id, date, date)
