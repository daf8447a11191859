"""What a charging station management system is told."""

import datetime as dt
from typing import Any
from uuid import UUID

from gridballast.formats.ocpp.records import OcppVersion
from gridballast.operation.state import State
from gridballast_model.result.parts import Record


class ChargingPeriod(Record):
    """What one charger does for a slot, or for the part of it for which the vehicle is there."""

    starts_at: dt.datetime
    ends_at: dt.datetime
    power_kw: float
    """The power that it draws, in kW. Negative discharges."""
    soc: float
    """The state of charge at the period's end, as a fraction."""
    inertia_kws_per_hz: float
    """The inertia setting against falling frequency, in kW·s/Hz."""
    over_frequency_inertia_kws_per_hz: float
    """The inertia setting against rising frequency, in kW·s/Hz."""
    fast_response_kw: float
    """By how much it draws less when fast response is in full, in kW."""
    over_frequency_fast_response_kw: float
    """By how much it draws more when fast response to rising frequency is in full, in kW."""


class SessionNote(Record):
    """Something to know about a session's profile."""

    kind: str
    """A stable name for programs to match. A later release may add to these.

    They are `insecure`, `shortfall`, `continues`, `redispatch`, `unexpected`, `assumed_type`,
    `missed_unplug`, `per_scenario`, `no_transaction_id`, `other_means` and `held`.
    """
    message: str


class ChargingSession(Record):
    """A vehicle at a charger, and what to send to that charger."""

    id: UUID
    station: str
    connector: int
    transaction_id: str | None = None
    schedule_id: UUID
    """The plan against which the profile was made. If it changes, send the profile again."""
    plugged_at: dt.datetime
    leaves_at: dt.datetime
    """The driver's or the visit's time, or else when the vehicle is charged and should leave."""
    unplugged_at: dt.datetime | None = None
    """Null while the vehicle is there."""
    vehicle_type: str | None = None
    """The id of the type that it is taken to be. Null for `charging.vehicle`."""
    target_soc: float
    cohort: int | None = None
    """The index, in the plan's `cohorts` of this station, of the cohort whose place it has.

    Null if the plan did not expect it.
    """
    visit: int | None = None
    """If that cohort is on a visit, the visit's index in `forecast.visits`."""
    as_planned: bool
    """Whether it draws just what the plan has for that cohort."""
    secure: bool
    """Whether a secure dispatch was found for every period, with all other vehicles counted."""
    reaches_target: bool
    """Whether this profile takes it to `target_soc`. If not, a note says why."""
    shortfall_kwh: float
    """What its battery lacks of the target at the end of this profile, in kWh."""
    continues: bool
    """Whether it stays past the plan's end, and then needs a profile from the next plan."""
    notes: list[SessionNote]
    periods: list[ChargingPeriod]
    """The profile in numbers, with the settings that OCPP cannot carry."""
    version: OcppVersion
    profile: dict[str, Any]
    """A `SetChargingProfile` payload, ready to send. After the last period it allows 0 W."""
    station_limit: dict[str, Any] | None = None
    """A payload to send first, in place of the plan's limit for the station, which is too low.

    Null if the plan's own limit leaves room for this profile.
    """


class ChargingSessionList(Record):
    """The vehicles that are plugged in."""

    schedule_id: UUID
    """The plan against which the room is counted."""
    at: dt.datetime
    """The moment that this is about."""
    items: list[ChargingSession]
    """By station and connector. Their `station_limit` is null: see `station_limits`."""
    station_limits: dict[str, dict[str, Any]]
    """By station that has a session, the payload for its limit as it now stands."""
    state: State
    """The vehicles at all stations that have reported any, as `now` and a re-plan take them."""


class ChargingSessionPage(Record):
    """Sessions, ended or not."""

    items: list[ChargingSession]
    next: int | None = None
    """The `after` for the next page. Null on the last."""


class Directions(Record):
    """Where a driver is to go."""

    station: str
    """The id of the station to go to."""
    rerouted: bool
    """Whether that is another than the one that they were heading for."""
    slot: int
    """The slot of the plan in which they are counted."""
    schedule_id: UUID
