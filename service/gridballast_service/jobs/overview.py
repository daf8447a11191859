"""A site's today and tomorrow: what is planned, what was measured, and what is to come."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Session

from gridballast.operation.day_plan import DayPlan, SlotPlan
from gridballast.operation.overview import OverviewSlot, Powers, Switch
from gridballast_service import days
from gridballast_service.jobs.day_plan import day_plan
from gridballast_service.jobs.site_days import describe_day
from gridballast_service.overview_types import OverviewDay, SiteOverview
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store import lifecycle, measurements, sites
from gridballast_service.store.database import Database
from gridballast_service.store.forecasts import change_times
from gridballast_service.store.in_force import parsed_plan
from gridballast_service.store.schedules import Outcome, find_row


def site_overview(database: Database, site_id: str, *, may_plan: bool) -> SiteOverview:
    """By the database's clock."""
    site = sites.get_site(database, site_id)
    definition, zone = site.definition, ZoneInfo(site.definition.timezone)
    with database.transaction() as session:
        today = days.local_date(definition, lifecycle.now(session))
    shown, before = [], None
    for date in (today, today + days.DAY):
        # In this order, so that a run which has succeeded is never missing from the slots.
        status, day = describe_day(database, site_id, date), day_plan(database, site_id, date)
        with database.transaction() as session:
            received = change_times(session, site_id, date)
            slots = list(_slots(session, definition, day, before))
        before = day.slots[-1].plan
        shown.append(
            OverviewDay(
                **dict(status),
                received={part: at.astimezone(zone) for part, at in received.items()},
                step_minutes=day.step_minutes,
                slots=slots,
            )
        )
    return SiteOverview(
        site=site_id,
        name=definition.name,
        timezone=definition.timezone,
        may_plan=may_plan,
        next_run_at=site.next_run_at and site.next_run_at.astimezone(zone),
        next_date=site.next_date,
        days=shown,
    )


def _slots(
    session: Session, site: SiteDefinition, day: DayPlan, before: SlotPlan | None
) -> Iterator[OverviewSlot]:
    outcomes = {one: parsed_plan(find_row(session, one)) for one in day.schedule_ids}
    for slot, actual in zip(day.slots, _measured(session, site, day), strict=True):
        plan = slot.plan
        yield OverviewSlot(
            start=slot.start,
            schedule_id=plan and plan.schedule_id,
            schedule_slot=plan and plan.schedule_slot,
            planned=_planned(plan) if plan else Powers(),
            actual=actual,
            switches=list(_switches(outcomes[plan.schedule_id], plan, before)) if plan else [],
        )
        before = plan


def _planned(plan: SlotPlan) -> Powers:
    sources = [one.output_mw + one.curtailed_mw for one in plan.renewables.values()]
    return Powers(
        import_mw=plan.import_mw,
        load_mw=plan.load_mw,
        renewable_mw=sum(sources) if sources else None,
        charging_mw=plan.charging_mw if plan.stations else None,
    )


def _measured(session: Session, site: SiteDefinition, day: DayPlan) -> Iterator[Powers]:
    parts = {
        "import_mw": ["import_mw"],
        "load_mw": [f"load_mw.{one.id}" for one in site.microgrid.loads],
        "renewable_mw": [f"renewable_mw.{one.id}" for one in site.microgrid.renewables],
        "charging_mw": [f"station_mw.{one.id}" for one in site.charging.stations],
    }
    start, wanted = day.slots[0].start, [name for names in parts.values() for name in names]
    means = measurements.slot_means(
        session, day.site, start, day.step_minutes, len(day.slots), wanted
    )

    def total(names: list[str], slot: int) -> float | None:
        known = [mean for n in names if n in means and (mean := means[n][slot]) is not None]
        return sum(known) if known and len(known) == len(names) else None

    for slot in range(len(day.slots)):
        yield Powers(**{field: total(names, slot) for field, names in parts.items()})


def _switches(outcome: Outcome, plan: SlotPlan, before: SlotPlan | None) -> Iterator[Switch]:
    # A re-plan starts from what really ran. The next day's plan may start from an outdated plan.
    if before and before.schedule_id != plan.schedule_id and outcome.schedule.parent_id:
        before = before if plan.schedule_slot else None
    for group in outcome.request.microgrid.generators:
        earlier = before.generators.get(group.id) if before else None
        units_on = plan.generators[group.id].units_on
        if change := units_on - (earlier.units_on if earlier else group.units_on_at_start):
            yield Switch(
                generator=group.id, change=change, units_on=units_on, fast_start=group.fast_start
            )
