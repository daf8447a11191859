"""What a site's page shows. Times are at the UTC offset that the site's clocks then have."""

import datetime as dt
from typing import Literal
from uuid import UUID

from gridballast.operation.now.answer import NowAnswer
from gridballast_model.result.parts import Record


class SiteSecurity(Record):
    """Whether a site is secure by its stored measurements."""

    at: dt.datetime
    """The service's time."""
    status: Literal["secure", "not_secure", "unknown"]
    """It is `unknown` with no plan, and with measurements that are missing or stale."""
    causes: list[str]
    """Why it is not `secure`, in plain words."""
    schedule_id: UUID | None = None
    """The plan in force."""
    measured_at: dt.datetime | None = None
    """When the measurements that this rests on were taken. Null if there are none."""
    valid_until: dt.datetime | None = None
    """When the status turns `unknown`, unless more is measured. Null if it is so already."""
    answer: NowAnswer | None = None
    """The margins and the advice. Null if the status is `unknown`."""


class Powers(Record):
    """A slot's mean powers, in MW. A total is null unless each of its parts is known."""

    import_mw: float | None = None
    """It is negative for export."""
    load_mw: float | None = None
    renewable_mw: float | None = None
    """What the sources have, including any that is curtailed."""
    charging_mw: float | None = None


class Switch(Record):
    """Units of one group that start or stop as a slot begins."""

    generator: str
    """The group's id."""
    change: int
    """The units that start. It is negative for those that stop."""
    units_on: int
    """The units that then run."""
    fast_start: bool
    """If true, `units_on` is the most that any scenario needs."""


class OverviewSlot(Record):
    """Plan against actual in one slot."""

    start: dt.datetime
    schedule_id: UUID | None = None
    """The plan in force. Null if there is none."""
    schedule_slot: int | None = None
    """The slot's number in that plan."""
    planned: Powers
    """As expected over the plan's scenarios."""
    actual: Powers
    switches: list[Switch]


class SlotLimits(Record):
    """The limits of one slot, with units, batteries and charging as planned."""

    net_load_mw: float
    """The planned load less renewable output, in MW. The limits on trade hold at this net load."""
    max_import_mw: float
    """The greatest secure import, in MW."""
    max_export_mw: float
    """The greatest secure export, in MW."""
    station_kw: dict[str, float]
    """The highest that each station's OCPP 1.6 or 2.0.1 limit is in the slot, in kW, by its id."""


class PlanLimits(Record):
    """The operating envelope at the planned net load, and the stations' limits."""

    scenario: str
    """The id of the likeliest scenario, whose plan these belong to."""
    slots: list[SlotLimits]
    """One for each slot of the horizon."""
