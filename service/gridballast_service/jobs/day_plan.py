"""Joining the plans of a site's day."""

import datetime as dt
from zoneinfo import ZoneInfo

from gridballast.operation.day_plan import DayPlan, DaySlot, slot_plan
from gridballast_model.request.horizon import Horizon
from gridballast_service import days
from gridballast_service.store.database import Database
from gridballast_service.store.in_force import covering, parsed_plan, plans_between, span_of
from gridballast_service.store.sites import definition_of, find_site
from gridballast_service.store.tables import ScheduleRow


def day_plan(database: Database, site_id: str, date: dt.date) -> DayPlan:
    """Each slot of a local day, from the plan that is in force when the slot begins."""
    with database.transaction() as session:
        site = definition_of(find_site(session, site_id))
        day, zone = days.day_horizon(site, date), ZoneInfo(site.timezone)
        start, end = day.slot_start(0), day.slot_start(day.steps)
        rows = [row for row in plans_between(session, site_id, start, end) if span_of(row)[0] < end]
        minutes = min(each.step_minutes for each in (day, *map(_horizon, rows)))
        slots = []
        for slot in range(day.steps * day.step_minutes // minutes):
            moment, plan = start + dt.timedelta(minutes=slot * minutes), None
            if row := covering(rows, moment):
                found, own = parsed_plan(row), int(_horizon(row).slots_until(moment))
                plan = slot_plan(row.id, found.request, found.result, own)
            # With a fixed offset, since times in one zone compare as equal in the repeated hour.
            local = dt.datetime.fromisoformat(moment.astimezone(zone).isoformat())
            slots.append(DaySlot(slot=slot, start=local, plan=plan))
    return DayPlan(
        site=site_id,
        date=date,
        step_minutes=minutes,
        schedule_ids=list(dict.fromkeys(each.plan.schedule_id for each in slots if each.plan)),
        first_unplanned=next((each.start for each in slots if each.plan is None), None),
        slots=slots,
    )


def _horizon(row: ScheduleRow) -> Horizon:
    return Horizon.model_validate(row.horizon)
