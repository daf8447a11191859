"""The visits of a site's day: its own list, the weekly pattern, and those from before midnight."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Session

from gridballast.operation.stays import Stay, continued, in_order, relisted
from gridballast_model.request.visits import Visit
from gridballast_model.request.weekly import PRO_RATA, WeeklyVisit, under_way, visits_between
from gridballast_service import days
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store.forecasts import change_times, stored_parts
from gridballast_service.store.schedules import memo_of
from gridballast_service.store.tables import ScheduleRow

_LONGEST_STAY_DAYS = 7


def listed(parts: Mapping[str, Any]) -> list[Visit]:
    """A forecast's own visits."""
    return [Visit.model_validate(visit) for visit in parts.get("visits", ())]


def running(patterns: Sequence[WeeklyVisit], parts: Mapping[str, Any]) -> list[WeeklyVisit]:
    """The weekly visits that a day's forecast does not skip."""
    skipped = parts.get("skip_weekly_visits") or []
    return [each for each in patterns if skipped is not True and each.id not in skipped]


def booked(site: SiteDefinition, date: dt.date, parts: Mapping[str, Any]) -> list[Visit]:
    """A day's own visits, under their own indices, and then the weekly ones that arrive in it."""
    start, end = days.midnight(site, date), days.midnight(site, date + days.DAY)
    patterns = running(site.weekly_visits, parts)
    usual = visits_between(patterns, ZoneInfo(site.timezone), start, end, site.charging)
    # A later day's visits would count twice in a look-ahead.
    own = [v if v.arrives_at < end else v.model_copy(update={"vehicles": 0}) for v in listed(parts)]
    return own + [visit for visit in usual if visit.arrives_at >= start]


def too_late(site: SiteDefinition, date: dt.date, parts: Mapping[str, Any]) -> list[str]:
    """A note if a day lists visits that belong to a later one."""
    end = days.midnight(site, date + days.DAY)
    count = sum(visit.arrives_at >= end for visit in listed(parts))
    cause = f"Visits that arrive after {date} are left out of it, and its forecast lists {count}."
    return [f"{cause} List each for the day on which it arrives."] if count else []


def _unfinished(stays: Sequence[Stay], moment: dt.datetime) -> list[Stay]:
    # One that has left or never came goes on too, so that the next list cannot bring it back.
    return [
        stay
        for stay in stays
        if (stay.visit.vehicles or stay.report)
        and max(stay.visit.leaves_at, stay.booking.leaves_at) > moment
    ]


def left_by_plan(
    session: Session, site: SiteDefinition, plan: ScheduleRow, stays: Sequence[Stay]
) -> tuple[list[Stay], list[str]]:
    """A plan's stays that pass its end, with what has been booked for its day since, and notes."""
    assert plan.site and plan.date
    memo, end = memo_of(plan), days.midnight(site, plan.date + days.DAY)
    times = change_times(session, plan.site, plan.date)
    parts = stored_parts(session, plan.site, plan.date, days.BOOKINGS)
    newer = {name: part for name, part in parts.items() if times[name] > plan.created_at}
    notes = list[str]()
    # A change of pattern is for the days to come, but a first one tells who is there now.
    if newer or (site.weekly_visits and not memo.weekly_visits):
        then = site.model_copy(update={"weekly_visits": memo.weekly_visits or site.weekly_visits})
        visits = booked(then, plan.date, memo.bookings | newer)
        stays, notes = relisted(visits, stays, end, days.midnight(site, plan.date), site.charging)
    return _unfinished(stays, end), notes


def left_unplanned(
    session: Session, site_id: str, site: SiteDefinition, date: dt.date
) -> list[Stay]:
    """The stays that earlier days' bookings leave at a day's start, where no plan says more."""
    stays = list[Stay]()
    for day in (date - back * days.DAY for back in range(_LONGEST_STAY_DAYS, 0, -1)):
        visits = booked(site, day, stored_parts(session, site_id, day, days.BOOKINGS))
        known = [replace(stay, soc_before=stay.visit.soc) for stay in stays]
        own, rest = continued(visits, known, days.midnight(site, day), site.charging)
        stays = _unfinished(own + rest, days.midnight(site, day + days.DAY))
    start = days.midnight(site, date)
    return [Stay(under_way(stay.visit, start, site.charging)) for stay in stays]


def day_stays(
    site: SiteDefinition, date: dt.date, parts: Mapping[str, Any], earlier: Sequence[Stay]
) -> tuple[list[Stay], list[str]]:
    """Every visit of a day once, each with its index in that day's request, and notes."""
    start = days.midnight(site, date)
    own, rest = continued(booked(site, date, parts), earlier, start, site.charging)
    stays = [replace(stay, index=index) for index, stay in enumerate(in_order(own + rest))]
    guessed = any(stay.index is None and stay.soc_before is None for stay in rest)
    return stays, [PRO_RATA] * guessed + too_late(site, date, parts)
