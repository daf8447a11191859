"""What is secure now, for a schedule and for a site. See docs/now.md."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from uuid import UUID

from sqlalchemy.orm import Session

from gridballast.operation.measurement import Measurement
from gridballast.operation.memo import Trip
from gridballast.operation.now import PreparedPlan, now
from gridballast.operation.now.answer import Cause, NowAnswer
from gridballast.operation.now.recalling import recalled, without_absent
from gridballast.operation.quantities import VISITS, path_of, quantities
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store import in_force, lifecycle, measurements, schedules, sites
from gridballast_service.store.charging_sessions import charging_now
from gridballast_service.store.database import Database
from gridballast_service.store.schedules import Outcome
from gridballast_service.store.tables import ScheduleRow
from gridballast_service.store.visit_reports import last_reports

FRESH = dt.timedelta(minutes=5)
"""For how long a measurement says what a site is doing."""

_PLANS_KEPT = 16
# A battery's charge or a count of vehicles does not say what the site is drawing.
_POWERS = ("import_mw", "load_mw")


@dataclass(frozen=True)
class _ById:
    """A schedule that has a plan never changes, so its id stands for its row."""

    id: UUID
    row: ScheduleRow = field(compare=False)


@dataclass(frozen=True)
class _Plan:
    outcome: Outcome
    prepared: PreparedPlan
    trips: dict[str, Trip]


@lru_cache(_PLANS_KEPT)
def _prepared(schedule: _ById) -> _Plan:
    outcome, trips = in_force.parsed_plan(schedule.row), schedules.memo_of(schedule.row).trips
    return _Plan(outcome, PreparedPlan(outcome.request, outcome.result), trips)


def _plan(session: Session, schedule_id: UUID) -> _Plan:
    row = schedules.find_row(session, schedule_id)
    schedules.require_plan(row)
    return _prepared(_ById(row.id, row))


def schedule_answer(database: Database, schedule_id: UUID, measurement: Measurement) -> NowAnswer:
    """For any moment of a schedule's plan, whatever the time is."""
    with database.transaction() as session:
        plan = _plan(session, schedule_id)
    answer = now(plan.prepared, measurement, plan.trips)
    return answer.model_copy(update={"schedule_id": schedule_id})


def site_answer(
    database: Database, site_id: str, measurement: Measurement, *, store: bool
) -> NowAnswer:
    """For a site's present. The measurement is kept even if there is no plan to judge it by."""
    with database.transaction() as session:
        site, present = (
            sites.definition_of(sites.find_site(session, site_id)),
            lifecycle.now(session),
        )
        if (
            store
            and quantities(measurement)
            and not measurements.time_fault(measurement.at, present)
        ):
            measurements.add(session, site_id, site, measurement)
    return _judged(database, site_id, site, measurement, present)


def power_measured_at(times: Mapping[str, dt.datetime]) -> dt.datetime | None:
    """The last time that the import or a load was measured, from each quantity's."""
    return max((at for name, at in times.items() if path_of(name)[0] in _POWERS), default=None)


def latest_answer(database: Database, site_id: str) -> NowAnswer | None:
    """From what is stored alone, or None if no power was ever measured."""
    with database.transaction() as session:
        site, present = (
            sites.definition_of(sites.find_site(session, site_id)),
            lifecycle.now(session),
        )
        times = measurements.latest(session, site_id, site).times
    if (at := power_measured_at(times)) is None:
        return None
    # While the powers are fresh, a later report, such as that of a trip, counts too.
    at = max(times.values()) if present - at <= FRESH else at
    return _judged(database, site_id, site, Measurement(at=at), present)


def _judged(
    database: Database, site_id: str, site: SiteDefinition, given: Measurement, present: dt.datetime
) -> NowAnswer:
    # A stale measurement is judged among those of its own time.
    until = given.at if present - given.at > FRESH else None
    with database.transaction() as session:
        plan = _plan(session, in_force.plan_in_force(session, site_id, given.at).schedule.id)
        request = plan.outcome.request
        # The site may have changed since it was planned.
        assets = {"microgrid": request.microgrid, "charging": request.charging}
        latest = measurements.latest(session, site_id, site.model_copy(update=assets), until=until)
        sessions = charging_now(session, site_id, plan.outcome, given.at)
        reports = []
        if request.forecast.visits and (newest := latest.times.get(VISITS)):
            reports = last_reports(session, site_id, request.horizon.start, newest)
    values = quantities(latest.measurement) if latest.measurement else {}
    stored = {name: (latest.times[name], value) for name, value in values.items()}
    filled, added = recalled(plan.prepared, given, stored, sessions, (until or present) - FRESH)
    if reports:
        before, filled = filled, without_absent(plan.prepared, filled, reports)
        added = added if filled == before else sorted({*added, VISITS})
    answer = now(plan.prepared, filled, plan.trips, _doubts(filled, present))
    return answer.model_copy(update={"schedule_id": plan.outcome.schedule.id, "from_stored": added})


def _doubts(measurement: Measurement, present: dt.datetime) -> list[Cause]:
    doubts, age = [], present - measurement.at
    clock = f"It is now {present.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%SZ}."
    if age > FRESH:
        minutes, most = age / dt.timedelta(minutes=1), FRESH / dt.timedelta(minutes=1)
        message = f"The measurement is {minutes:,.0f} minutes old, and counts for {most:g}. {clock}"
        doubts.append(Cause(kind="stale", field="at", message=message))
    if -age > measurements.CLOCK_SKEW:
        message = f"The measurement is from the future, and is not stored. {clock}"
        doubts.append(Cause(kind="future", field="at", message=message))
    if measurement.import_mw is None and not measurement.load_mw:
        message = "Neither the import nor a load has been measured lately."
        doubts.append(Cause(kind="unmeasured", field="import_mw", message=message))
    return doubts
