"""Planning the rest of a site's day again, from the plan in force and what has been measured."""

import datetime as dt

from pydantic import Field
from sqlalchemy.orm import Session

from gridballast.operation.measurement import Measurement
from gridballast.operation.mid_slot import FRESH, Restart, Start
from gridballast.operation.quantities import nested, quantities
from gridballast.operation.state import State
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest, limits
from gridballast_model.request.fields import Moment, Part, SignedAmount, Text, nearest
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

_VISITS = "state.visits"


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
    _check_ids(plan.request, asked)
    old = find_row(session, plan.schedule.id)
    assert old.date is not None
    memo, known = memo_of(old), trips.site_trips(session, row.id, old.date)
    stated = Measurement(
        at=at, load_mw=asked.load_mw, renewable_mw=asked.renewable_mw, state=asked.state
    )
    readings = [*_measured(session, row.id, site, plan, min(at, moment)), *memo.stated]
    restart = Restart(plan.request, plan.result, memo, readings, stated, asked.start, known)
    rest = ReplanRequest(
        from_slot=restart.slot, state=restart.state, forecast=asked.forecast, options=asked.options
    )
    said, latest = cause or (None, stated)
    return add_replan(session, old, row, rest, webhook_url, once, FromNow(restart, latest, said))


def _check_ids(request: ScheduleRequest, asked: SiteReplanRequest) -> None:
    microgrid = request.microgrid
    for field, assets in (("load_mw", microgrid.loads), ("renewable_mw", microgrid.renewables)):
        known = [asset.id for asset in assets]
        for name in getattr(asked, field):
            if name not in known:
                raise InvalidInput(
                    InputFault(f"{field}.{name}", f"unknown id{nearest(name, known)}")
                )


def _measured(
    session: Session, site_id: str, site: SiteDefinition, plan: Outcome, until: dt.datetime
) -> list[Measurement]:
    """The latest of each quantity, the powers and visits before them, and the charging sessions."""
    latest = measurements.latest(session, site_id, site, until=until)
    readings = []
    if latest.measurement:
        values = quantities(latest.measurement)
        for at in sorted(set(latest.times.values())):
            own = {name: value for name, value in values.items() if latest.times[name] == at}
            readings.append(Measurement.model_validate(nested(own) | {"at": at}))
        last = latest.measurement.at
        earlier = measurements.between(session, site_id, last - FRESH, last)
        powers = {"at", "load_mw", "renewable_mw", "shed_mw"}
        readings[:0] = (Measurement(**each.model_dump(include=powers)) for each in earlier)
        # Each report of visits may be about others than the latest is.
        since, newest = plan.request.horizon.slot_start(0) - FRESH, latest.times.get(_VISITS, last)
        reports = measurements.between(session, site_id, since, newest, only=_VISITS)
        readings[:0] = (Measurement(at=each.at, state=each.state) for each in reports)
    return [*readings, Measurement(at=until, state=plugged_in(session, site_id, plan, until))]
