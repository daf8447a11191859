"""A site's day as one plan, joined from the plans that are in force in its slots."""

import datetime as dt
from collections.abc import Callable, Iterator
from typing import Any
from uuid import UUID

from gridballast.formats.spreadsheets import leaves, to_csv
from gridballast.operation.carry_over import weighted_scenarios
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import Record, ScenarioDispatch


class SlotGenerator(Record):
    """A generator group in one slot."""

    units_on: int
    """The units that run. For a `fast_start` group it is the most that any scenario runs."""
    output_mw: float
    """The whole group's output, in MW."""


class SlotRenewable(Record):
    """A renewable source in one slot."""

    output_mw: float
    """The power that is used, in MW."""
    curtailed_mw: float
    """The power that is available but not used, in MW."""


class SlotBattery(Record):
    """A battery in one slot."""

    power_mw: float
    """The power that it draws, in MW. Negative discharges."""
    energy_mwh: float
    """The energy that it holds at the end of its schedule's slot, in MWh."""
    inertia_mws_per_hz: float
    """Its synthetic inertia, in MW·s/Hz."""


class SlotStation(Record):
    """A station in one slot."""

    power_mw: float
    """The power that it draws, in MW. Negative discharges."""
    inertia_offered_mws_per_hz: float
    """The sum of its chargers' settings against falling frequency, in MW·s/Hz."""
    plugged: int
    """The vehicles that are plugged in."""
    queue: int
    """The vehicles that wait for a charger."""


class SlotPlan(Record):
    """One slot of a schedule. Powers are as expected over its scenarios."""

    schedule_id: UUID
    """The schedule that is in force."""
    schedule_slot: int
    """The slot's number in that schedule, by which its other routes know it."""
    price_per_mwh: float
    """The price of import."""
    import_mw: float
    """The power drawn from the main grid, in MW. It is negative for export."""
    load_mw: float
    """The load that is served, in MW."""
    charging_mw: float
    """The power that all stations draw, in MW."""
    generators: dict[str, SlotGenerator]
    renewables: dict[str, SlotRenewable]
    batteries: dict[str, SlotBattery]
    stations: dict[str, SlotStation]
    shed_mw: dict[str, float]
    """The demand that is not served, in MW, by load id."""
    armed_mw: dict[str, float]
    """The load to arm for shedding, in MW, by load id."""
    rocof_hz_per_s: float
    """The rate of change of frequency after an islanding, in the worst scenario, in Hz/s."""
    nadir_deviation_hz: float
    """The greatest deviation of frequency after an islanding, in the worst scenario, in Hz."""


class DaySlot(Record):
    """One slot of a local day."""

    slot: int
    """Counted from 0 at local midnight."""
    start: dt.datetime
    """When it begins, at the UTC offset that the site's clocks then have."""
    plan: SlotPlan | None = None
    """Null if no plan covers the slot."""


class DayPlan(Record):
    """A local day of 23, 24 or 25 hours, with the plan that is in force in each slot."""

    site: str
    date: dt.date
    step_minutes: int
    """The length of a slot: the site's own, or that of a plan of the day if it is shorter."""
    schedule_ids: list[UUID]
    """The schedules that are in force in any slot, in the order of the day."""
    first_unplanned: dt.datetime | None = None
    """When the first slot that has no plan begins. Null if every slot has one."""
    slots: list[DaySlot]

    def as_csv(self) -> str:
        """One row for each slot. Columns are named by their path in the slot's `plan`."""
        return to_csv(self._rows(), ["slot", "start", "schedule_id", "schedule_slot"])

    def _rows(self) -> Iterator[dict[str, Any]]:
        for each in self.slots:
            plan = each.plan.model_dump(mode="json") if each.plan else {}
            yield {"slot": each.slot, "start": each.start.isoformat(), **dict(leaves(plan))}


def slot_plan(
    schedule_id: UUID, request: ScheduleRequest, result: ScheduleResult, slot: int
) -> SlotPlan:
    """What a plan says of one of its slots."""
    assert result.dispatch is not None
    assert result.inertia is not None
    weighted = weighted_scenarios(request, result)
    first, islandings = weighted[0][1], result.inertia.scenarios.values()

    def mean(series: Callable[[ScenarioDispatch], list[float]]) -> float:
        return round(sum(p * series(it)[slot] for p, it in weighted), 9) + 0.0

    def means(kind: str, name: str, field: str | None = None) -> float:
        if field is None:
            return mean(lambda it: getattr(it, kind)[name])
        return mean(lambda it: getattr(getattr(it, kind)[name], field))

    def assets(kind: str, shown: type[Record]) -> dict[str, Any]:
        return {
            name: {field: means(kind, name, field) for field in shown.model_fields}
            for name in getattr(first, kind)
        }

    return SlotPlan(
        schedule_id=schedule_id,
        schedule_slot=slot,
        price_per_mwh=request.forecast.price_per_mwh[slot],
        import_mw=mean(lambda it: it.import_mw) - mean(lambda it: it.export_mw),
        load_mw=mean(lambda it: it.load_mw),
        charging_mw=mean(lambda it: it.charging_mw),
        generators={
            name: SlotGenerator(units_on=on[slot], output_mw=means("generators", name, "output_mw"))
            for name, on in result.dispatch.commitment.items()
        },
        renewables=assets("renewables", SlotRenewable),
        batteries=assets("batteries", SlotBattery),
        stations={
            name: SlotStation(**{f: getattr(plan, f)[slot] for f in SlotStation.model_fields})
            for name, plan in (result.stations or {}).items()
        },
        shed_mw={name: means("shed_mw", name) for name in first.shed_mw},
        armed_mw={name: means("armed_mw", name) for name in first.armed_mw},
        rocof_hz_per_s=max(each.rocof_hz_per_s[slot] for each in islandings),
        nadir_deviation_hz=max(each.nadir_deviation_hz[slot] for each in islandings),
    )
