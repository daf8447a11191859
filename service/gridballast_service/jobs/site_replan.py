"""Planning the rest of a site's day again, from the plan in force and what has been measured."""

import datetime as dt

from pydantic import Field
from sqlalchemy.orm import Session

from gridballast.operation.measurement import Measurement
from gridballast.operation.mid_slot import FRESH, Restart, Start
from gridballast.operation.now.faults import check_ids
from gridballast.operation.quantities import VISITS, nested, quantities
from gridballast.operation.state import State
from gridballast_model.request import limits
from gridballast_model.request.fields import Moment, Part, SignedAmount, Text
from gridballast_model.request.options import Options
from gridballast_service.jobs import trips
from gridballast_service.jobs.replan import FromNow, add_replan
from gridballast_service.schedule_types import Schedule
from gridballast_service.site_types import ForecastParts, ReplanRequest, SiteDefinition
from gridballast_service.store import lifecycle, measurements
from gridballast_service.store.charging_sessions import plugged_in
from gridballast_service.store.database import Database
from gridballast_service.store.in_force import plan_in_force
from gridballast_service.store.schedules import Outcome, find_row, memo_of
from gridballast_service.store.sites import definition_of, find_site
from gridballast_service.store.tables import SiteRow
from gridballast_service.store.visit_reports import last_reports


class SiteReplanRequest(Part):
    """Plan the rest of a site's day again. What is given here outranks stored measurements."""

    at: Moment | None = None
    """The time from which to plan, with its UTC offset. Without it, now."""
    start: Start | None = None
    """Whether the new plan takes over in the slot of `at`, or when the next begins.

    Without it, in the first half of a slot it takes over at once. So it does in a day's last slot,
    and when a unit that the plan in force counts on has tripped or is off.
    """
    load_mw: dict[Text, SignedAmount] = Field(default={}, max_length=limits.MAX_ASSETS)
    """The demand at `at`, in MW, by load id."""
    renewable_mw: dict[Text, SignedAmount] = Field(default={}, max_length=limits.MAX_ASSETS)
    """The power that is available at `at`, in MW, by renewable id."""
    state: State = State()
    """The units, batteries and vehicles at `at`."""
    forecast: ForecastParts = ForecastParts()
    """A series covers the horizon of the plan in force, or the slots that are left.

    No error is carried forward into `scenarios` that are given here.
    """
    options: Options | None = None
    """Those that are given replace the site's."""


def replan_site(
    database: Database,
    site_id: str,
    asked: SiteReplanRequest,
    webhook_url: str | None,
    key: str | None,
) -> Schedule:
    """Queue the new schedule, or raise `Conflict` if no plan is in force."""
    once = lifecycle.Once.of(key, site_id, asked.model_dump(exclude_unset=True), webhook_url)
    with database.transaction() as session:
        row = find_site(session, site_id, lock=True)
        earlier = lifecycle.admit(session, database.settings.max_queued, once, urgent=True)
        return earlier or add_site_replan(session, row, asked, webhook_url, once)


def add_site_replan(
    session: Session,
    row: SiteRow,
    asked: SiteReplanRequest,
    webhook_url: str | None = None,
    once: lifecycle.Once | None = None,
    cause: tuple[str, Measurement] | None = None,
) -> Schedule:
    """The caller holds the site's lock. An automatic re-plan has a `cause`, and its measurement."""
    site, moment = definition_of(row), lifecycle.now(session)
    at = asked.at or moment
    plan = plan_in_force(session, row.id, at)
    old = find_row(session, plan.schedule.id)
    assert old.date is not None
    memo, known = memo_of(old), trips.site_trips(session, row.id, old.date)
    stated = Measurement(
        at=at, load_mw=asked.load_mw, renewable_mw=asked.renewable_mw, state=asked.state
    )
    check_ids(plan.request, stated)
    readings = [*_measured(session, row.id, site, plan, min(at, moment)), *memo.stated]
    if asked.at:  # so that the notes can say what an earlier time leaves out
        later = measurements.latest(session, row.id, site, since=at).measurement
        readings += [later] if later and later.at > at else []
    restart = Restart(plan.request, plan.result, memo, readings, stated, asked.start, known)
    rest = ReplanRequest(
        from_slot=restart.slot, state=restart.state, forecast=asked.forecast, options=asked.options
    )
    said, latest = cause or (None, stated)
    return add_replan(session, old, row, rest, webhook_url, once, FromNow(restart, latest, said))


def _measured(
    session: Session, site_id: str, site: SiteDefinition, plan: Outcome, until: dt.datetime
) -> list[Measurement]:
    """The latest of each quantity, the powers and visits before them, and the charging sessions."""
    latest = measurements.latest(session, site_id, site, until=until)
    readings = last_reports(session, site_id, plan.request.horizon.slot_start(0) - FRESH, until)
    if latest.measurement:
        last = latest.measurement.at
        earlier = measurements.between(session, site_id, last - FRESH, last)
        powers = {"at", "load_mw", "renewable_mw", "shed_mw"}
        readings += (Measurement(**each.model_dump(include=powers)) for each in earlier)
        values = {n: value for n, value in quantities(latest.measurement).items() if n != VISITS}
        for at in sorted(set(latest.times.values())):
            own = {name: value for name, value in values.items() if latest.times[name] == at}
            readings.append(Measurement.model_validate(nested(own) | {"at": at}))
    return [*readings, Measurement(at=until, state=plugged_in(session, site_id, plan, until))]
