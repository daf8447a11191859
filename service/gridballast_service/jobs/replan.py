"""Planning the rest of a schedule's horizon again, as a new schedule."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID

from sqlalchemy.orm import Session

from gridballast.operation.carry_over import commitment_from, peak_at, starting_from, state_at
from gridballast.operation.measured_visits import as_measured
from gridballast.operation.measurement import Measurement
from gridballast.operation.memo import Memo
from gridballast.operation.mid_slot import Restart, lengthen_minimum_times, lower_targets
from gridballast.operation.replanning import recent_errors, with_errors
from gridballast.operation.stays import Stay, at_site, relisted, reports_of, stays_at
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest, parse_request
from gridballast_model.request.horizon import Horizon
from gridballast_model.request.series import OUTAGE_FIELDS, map_series
from gridballast_service import days
from gridballast_service.errors import Conflict
from gridballast_service.jobs import bookings, learning, superseded, trips
from gridballast_service.jobs.next_day import Outlook, outlook
from gridballast_service.jobs.peak import with_stated
from gridballast_service.schedule_types import Schedule
from gridballast_service.site_types import ReplanRequest, SiteDefinition
from gridballast_service.store import lifecycle
from gridballast_service.store.database import Database
from gridballast_service.store.forecasts import change_times, stored_parts
from gridballast_service.store.schedules import (
    find_row,
    memo_of,
    request_of,
    require_plan,
    result_of,
)
from gridballast_service.store.sites import definition_of
from gridballast_service.store.tables import ScheduleRow, SiteRow

_STARTING_FIELD = re.compile(
    r"(?:microgrid|charging)\.(generators|batteries|stations)\[(\d+)\]\.(\w+)"
)
_MEASURED_AS = {
    "units_on_at_start": "units_on",
    "output_at_start_mw": "output_mw",
    "recent_starts": "recent_starts",
    "recent_stops": "recent_stops",
    "soc_at_start": "soc",
    "min_soc_at_end": "min_soc_at_end",
    "plugged_at_start": "plugged",
}


@dataclass(frozen=True)
class _SiteDay:
    """The day that a site's schedule plans, as it stands now."""

    id: str
    site: SiteDefinition
    date: dt.date
    stored: days.Parts
    newer: days.Parts
    """The parts that have changed since the old schedule was made, cut to its horizon."""


@dataclass(frozen=True)
class FromNow:
    """What a re-plan by clock time has besides a slot and a state."""

    restart: Restart
    latest: Measurement
    """Its powers give the error that is carried forward, in place of the recent readings."""
    cause: str | None = None
    """Why the site re-plans by itself, if it does."""


def replan(
    database: Database,
    schedule_id: UUID,
    asked: ReplanRequest,
    webhook_url: str | None,
    key: str | None,
) -> Schedule:
    """Queue the new schedule. A site's takes the site as it is now, and its newer forecasts."""
    once = lifecycle.Once.of(key, schedule_id, asked.model_dump(exclude_unset=True), webhook_url)
    with database.transaction() as session:
        old, lock = find_row(session, schedule_id), {"key_share": True}
        site_row = session.get(SiteRow, old.site, with_for_update=lock) if old.site else None
        most = database.settings.max_queued
        earlier = lifecycle.admit(session, most, once, urgent=old.site is not None)
        return earlier or add_replan(session, old, site_row, asked, webhook_url, once)


def add_replan(
    session: Session,
    old: ScheduleRow,
    site_row: SiteRow | None,
    asked: ReplanRequest,
    webhook_url: str | None,
    once: lifecycle.Once | None,
    now: FromNow | None = None,
) -> Schedule:
    """Queue a re-plan that has been admitted. The caller holds the lock of its site, if any."""
    request = request_of(old)
    if asked.from_slot >= request.horizon.steps:
        cause = f"must be below {request.horizon.steps}, the slots of that schedule"
        raise InvalidInput(InputFault("from_slot", cause))
    if asked.from_slot:
        require_plan(old)
    day = _site_day(session, site_row, old, request.horizon)
    newer = day.newer if day else {}
    rest, memo, notes = _rest_of(session, old, request, asked, day, now)
    discards, warnings = superseded.discarded(session, old)
    opening = [*filter(None, [now.cause]), *now.restart.describe()] if now else []
    origin = lifecycle.Origin(
        site=old.site,
        date=old.date,
        parent_id=old.id,
        carried_from_id=old.id if asked.from_slot or now else old.carried_from_id,
        automatic=now is not None and now.cause is not None,
        discards=discards,
        notes=[*warnings, *opening, *(f"Uses the site's newer {n}." for n in newer), *notes],
        webhook_url=webhook_url or (day.site.webhook_url if day else old.webhook_url),
    )
    return lifecycle.add(session, rest, origin, once, memo)


def _site_day(
    session: Session, row: SiteRow | None, old: ScheduleRow, horizon: Horizon
) -> _SiteDay | None:
    if row is None or old.date is None:
        return None
    site = definition_of(row)
    day = days.day_horizon(site, old.date)
    if (day.step_minutes, _end(day)) != (horizon.step_minutes, _end(horizon)):
        raise Conflict("The site's slots or time zone have changed: plan the whole day.")
    times, stored = change_times(session, row.id, old.date), stored_parts(session, row.id, old.date)
    newer = {name: part for name, part in stored.items() if times[name] > old.created_at}
    return _SiteDay(row.id, site, old.date, stored, _last_slots(newer, day.steps, horizon.steps))


def _end(horizon: Horizon) -> dt.datetime:
    return horizon.slot_start(horizon.steps)


def _rest_of(
    session: Session,
    row: ScheduleRow,
    old: ScheduleRequest,
    asked: ReplanRequest,
    day: _SiteDay | None,
    now: FromNow | None,
) -> tuple[ScheduleRequest, Memo, list[str]]:
    """The request for the slots that are left, its memo, and notes."""
    slot, fixed, memo = asked.from_slot, day.site if day else old, memo_of(row)
    result, steps = result_of(row) if slot else None, old.horizon.steps - slot
    start = old.horizon.slot_start(slot).astimezone(old.horizon.start.tzinfo)
    horizon = old.horizon.model_copy(update={"start": start, "steps": steps})
    before = old.model_dump(include={"horizon", "forecast", "look_ahead"})
    trips.put_back(memo.untripped, before)
    kept = _last_slots(days.split(before["forecast"]), old.horizon.steps, steps)
    news = _last_slots(_news(asked, day), old.horizon.steps, steps)
    parts = (days.of_site(day.site, kept) if day else kept) | news
    if day:
        # A station that the old plan had is not silent, even if its visits are now called off.
        had = dict.fromkeys(f"arrivals.{station.id}" for station in old.charging.stations)
        if missing := days.missing(day.site, had | parts):
            raise InvalidInput(*(InputFault(f"forecast.{name}", "is missing") for name in missing))
    if day and now and asked.forecast.scenarios is None:
        parts, said = _corrected(session, day, old, now, parts, asked)
    elif day:
        learnt = learning.for_replan(session, day.id, day.site, day.date, horizon, parts, news)
        parts, said = parts | learnt.parts, _stale(old, day, asked, learnt.parts) + learnt.notes
    else:
        said = _stale(old, day, asked, {})
    forecast = days.join(parts)
    stays = stays_at(old, result, slot, memo.reports)
    if not slot and row.carried_from_id is None:  # no plan knows better than a new list
        stays = [replace(stay, soc_before=None) for stay in stays]
    stays, notes = _updated(stays, old, memo, asked, day, days.bookings(news))
    if now:
        stays = now.restart.with_visits(stays)
        forecast["arrivals"] = now.restart.with_arrivals(forecast["arrivals"])
    forecast["visits"] = [stay.visit.model_dump() for stay in stays]

    known = trips.site_trips(session, day.id, day.date) if day else memo.trips
    newer = _newer_availability(session, known, kept, news, asked, day)
    available, moment = forecast["units_available"], lifecycle.now(session)
    tripped = trips.standing(known, asked.state, fixed.microgrid, available, newer, moment)
    peak_mw = peak_at(old, result, slot)
    peak_mw = with_stated(peak_mw, day.site, memo) if day else peak_mw
    expected_mw = day.site.expected_peak_mw if day else 0
    carried = replace(
        now.restart.carried if now else state_at(old, result, slot, memo.elapsed_h),
        peak_mw=peak_mw,
        trips=memo.trips,
        min_soc_at_end=memo.min_soc_at_end,
    )
    options = asked.options.model_dump(exclude_unset=True) if asked.options else {}
    options.get("solver", {}).pop("start_units_on", None)
    options = _merged(fixed.options.model_dump(), options)
    plan = result or (result_of(row) if row.status == "succeeded" and row.result else None)
    options["solver"]["start_units_on"] = commitment_from(plan, slot, fixed.microgrid)
    document = {
        "name": old.name,
        "horizon": horizon.model_dump(),
        **starting_from(
            fixed.microgrid, fixed.charging, carried, asked.state, tripped, expected_mw
        ),
        "forecast": forecast,
        "options": options,
    }
    elapsed_h = now.restart.elapsed_h if now else 0 if slot else memo.elapsed_h
    if day:  # any other schedule's own are long enough already
        lengthen_minimum_times(document["microgrid"], elapsed_h)
    ahead = Outlook(asked.look_ahead.model_dump() if asked.look_ahead else before["look_ahead"])
    if day and not asked.look_ahead:
        ahead = _outlook(session, day, document, stays, tripped) or ahead
    document["look_ahead"] = ahead.look_ahead
    if now:
        notes += lower_targets(document, now.latest.state.battery_targets)
    memo = Memo(
        bookings=memo.bookings | days.bookings(news) if day else {},
        weekly_visits=day.site.weekly_visits if day else [],
        reports=reports_of(stays),
        trips=tripped,
        untripped=trips.take_out(tripped, fixed.microgrid, document, ahead.repaired),
        min_soc_at_end=memo.min_soc_at_end | asked.state.battery_targets,
        site_peak_mw=day.site.microgrid.grid.peak_so_far_mw if day else 0,
        elapsed_h=elapsed_h,
        stated=now.restart.to_remember() if now else [],
        inputs=superseded.inputs_of(asked),
    )
    return _parsed(document), memo, said + notes + trips.notes(tripped) + ahead.notes


def _corrected(
    session: Session,
    day: _SiteDay,
    old: ScheduleRequest,
    now: FromNow,
    parts: days.Parts,
    asked: ReplanRequest,
) -> tuple[days.Parts, list[str]]:
    """The parts with the recent errors of the newest scenarios carried forward, and notes."""
    # Over the old horizon, which also has the slots that were measured.
    horizon, newer = old.horizon, days.of_site(day.site, day.newer)
    whole = days.split(old.forecast.model_dump()) | newer
    learnt = learning.for_replan(session, day.id, day.site, day.date, horizon, whole, newer)
    scenarios = (whole | learnt.parts)["scenarios"]
    errors = recent_errors(scenarios, horizon, now.restart.readings, now.latest)
    changed = learnt.parts | {"scenarios": with_errors(scenarios, horizon, errors)}
    changed |= {name: part for name, part in days.split(asked.forecast).items() if name in changed}
    notes = _stale(old, day, asked, learnt.parts) + learnt.notes
    rest = _last_slots(changed, horizon.steps, horizon.steps - asked.from_slot)
    return parts | rest, notes + [error.describe() for error in errors]


def _stale(
    old: ScheduleRequest, day: _SiteDay | None, asked: ReplanRequest, learnt: days.Parts
) -> list[str]:
    """Notes on any reserve that is older than the scenarios."""
    sources = (days.split(dict(old.forecast)), day.newer if day else {}, days.split(asked.forecast))
    ages = {name: age for age, parts in enumerate(sources) for name in parts}
    return days.stale_reserve(ages | dict.fromkeys(learnt.keys() - {"scenarios"}, len(sources)))


def _news(asked: ReplanRequest, day: _SiteDay | None) -> days.Parts:
    """The parts that replace the old schedule's."""
    given, field = days.split(asked.forecast), "forecast.skip_weekly_visits"
    if day:
        days.check_skipped(day.site, given, field)
        return days.of_site(day.site, day.newer) | given
    if "skip_weekly_visits" in given:
        raise InvalidInput(InputFault(field, "is only for a site's schedule"))
    return given


def _updated(
    stays: list[Stay],
    old: ScheduleRequest,
    memo: Memo,
    asked: ReplanRequest,
    day: _SiteDay | None,
    news: days.Parts,
) -> tuple[list[Stay], list[str]]:
    """The new request's visits, and notes. Unless their list is new, each keeps its index."""
    start, notes = old.horizon.slot_start(asked.from_slot), list[str]()
    if day:
        site, parts = day.site, days.of_site(day.site, memo.bookings) | news
        stays = at_site(stays, site.charging, start)
        if news or site.weekly_visits != memo.weekly_visits:
            visits, since = bookings.booked(site, day.date, parts), days.midnight(site, day.date)
            stays, notes = relisted(visits, stays, start, since, site.charging)
            notes += bookings.too_late(site, day.date, parts)
    elif news:
        stays, notes = relisted(bookings.listed(news), stays, start, None, old.charging)
    return as_measured(stays, asked.state.visits, start), notes


def _newer_availability(
    session: Session,
    known: trips.Trips,
    kept: days.Parts,
    news: days.Parts,
    asked: ReplanRequest,
    day: _SiteDay | None,
) -> set[str]:
    """The groups whose `units_available` is new, and was written knowing of their trip."""
    since = trips.forecast_since(known, change_times(session, day.id, day.date)) if day else set()
    since -= {n for n, each in asked.state.generators.items() if each.units_tripped is not None}
    parts = {name: f"units_available.{name}" for name in {*since, *asked.forecast.units_available}}
    return {name for name, part in parts.items() if part in news and news[part] != kept.get(part)}


def _outlook(
    session: Session,
    day: _SiteDay,
    document: dict[str, Any],
    stays: list[Stay],
    tripped: trips.Trips,
) -> Outlook | None:
    """The look-ahead as it is now, or none if the day's forecast can no longer stand in for it."""
    if not day.site.look_ahead_h:
        return Outlook()
    horizon, forecast = days.day_horizon(day.site, day.date), _parsed(document).forecast
    # Only an outage's last slot matters to the next day.
    outages = map_series(
        forecast.model_dump(include=set(OUTAGE_FIELDS)), lambda series: series[-1:] * horizon.steps
    )
    whole = days.of_site(day.site, day.stored) | days.split(outages)
    if not days.missing(day.site, whole):
        with suppress(InvalidInput):
            days.check_parts(day.site, horizon, whole)
            return outlook(session, day.id, day.site, day.date, whole, document, stays, tripped)
    return None


def _parsed(document: dict[str, Any]) -> ScheduleRequest:
    try:
        return parse_request(document)
    except InvalidInput as error:
        raise InvalidInput(*(_as_asked(fault, document) for fault in error.faults)) from None


def _last_slots(parts: days.Parts, length: int, steps: int) -> days.Parts:
    """Cut each series of this length. Any other is left for validation to name."""
    return dict(map_series(parts, lambda each: each[-steps:] if len(each) == length else each))


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    return old | {k: _merged(old[k], v) if isinstance(v, dict) else v for k, v in new.items()}


def _as_asked(fault: InputFault, document: dict[str, Any]) -> InputFault:
    """Name a fault by the field that the caller sent."""
    cause = fault.cause.replace("horizon.steps is", "the slots that are left number")
    if (found := _STARTING_FIELD.match(fault.field)) and found[3] in _MEASURED_AS:
        kind = found[1]
        asset = document["charging" if kind == "stations" else "microgrid"][kind][int(found[2])]
        return InputFault(f"state.{kind}.{asset['id']}.{_MEASURED_AS[found[3]]}", cause)
    return InputFault(fault.field, cause)
