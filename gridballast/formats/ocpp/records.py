"""A plan as OCPP messages, and what those messages cannot say."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from gridballast_model.request.fields import Part
from gridballast_model.request.horizon import Horizon
from gridballast_model.result.parts import LEFT_OUT_IF_NULL, Record

OcppVersion = Literal["1.6", "2.0.1", "2.1"]
CaveatKind = Literal[
    "discharge",
    "per_scenario",
    "past_horizon",
    "mixed_directions",
    "ceiling_only",
    "rounding",
    "inertia",
    "inertia_needs_discharge",
    "inertia_above_limit",
    "fleet_sharing",
    "fast_response",
    "fast_response_speed",
    "limit_raised",
    "grid_forming",
]

# OCPP's integers have 32 bits, and ids count upwards from these.
ProfileId = Annotated[int, Field(ge=1, le=2_000_000_000)]
StackLevel = Annotated[int, Field(ge=0, le=2_000_000_000)]


class OcppNumbering(Part):
    """The ids and stack levels of the profiles, which must not clash with a station's others."""

    limit_id: ProfileId = 1
    """The id of the station's limit. Every second day takes the next id."""
    limit_stack_level: StackLevel = 0
    """The stack level of the station's limit. Every second day takes the next level."""
    vehicle_id: ProfileId | None = None
    """The id of the vehicle's profile on connector 1. Each further connector takes the next id.

    Without it, 100 more than the limit's id.
    """
    vehicle_stack_level: StackLevel = 0
    """The stack level of each vehicle's profile."""

    @property
    def first_vehicle_id(self) -> int:
        """`vehicle_id`, or its default."""
        return self.vehicle_id or self.limit_id + 100


class OcppCaveat(Record):
    """Something in a station's plan that its payloads do not carry."""

    kind: CaveatKind
    message: str
    slots: list[int]
    """Those that it touches."""


class OcppOperatingCaveat(Record):
    """Something that the station's management system must see to.

    Clients that were generated from an earlier contract refuse a `kind` of `OcppCaveat` that they
    do not know, so what can arise from any request is listed apart.
    """

    kind: str
    """A stable name for programs to match. A later release may add to these.

    They are `discharge_cap`, `connection_limit`, `below_minimum`, `visit_times` and
    `other_profiles`.
    """
    message: str
    slots: list[int]
    """Those that it touches."""


class OcppCohort(Record):
    """What to send for each vehicle of a cohort. A list has one value a slot of its stay."""

    slot: int
    """The slot in which they plug in."""
    plugs_in_at: datetime
    """When the profile starts. For a visit it may lie in mid-slot, but not before the horizon."""
    leaves_at: datetime
    """May lie in mid-slot, or past the horizon, where the profile and the lists end."""
    vehicles: int
    start_group: int | None = None
    """For vehicles plugged in at the start: their index in `plugged_at_start`."""
    visit: int | None = LEFT_OUT_IF_NULL
    """For vehicles on a visit: its index in `forecast.visits`. A visit may have several cohorts."""
    visit_id: str | None = LEFT_OUT_IF_NULL
    """That visit's `id`, if it has one."""
    vehicle_type: str | None = LEFT_OUT_IF_NULL
    """The id of their type. Left out for `charging.vehicle`."""
    profile: dict[str, Any]
    """A `SetChargingProfile` payload for one vehicle. Replace the `placeholders` in it."""
    planned_power_kw: list[float]
    """One vehicle's mean in each slot, whatever the version can express; negative to discharge."""
    inertia_kws_per_hz: list[float]
    """The charger's setting against falling frequency."""
    over_frequency_inertia_kws_per_hz: list[float]
    """The charger's setting against rising frequency."""
    fast_response_kw: list[float] | None = None
    """By how much it draws less when frequency falls. Null if the station gives none."""
    over_frequency_fast_response_kw: list[float] | None = None
    """By how much it draws more when frequency rises."""


class OcppStation(Record):
    """What to send to one station."""

    limit: dict[str, Any]
    """A `SetChargingProfile` payload for the whole station, ready to send."""
    planned_power_kw: list[float]
    """Charging less discharging, one value a slot."""
    cohorts: list[OcppCohort]
    caveats: list[OcppCaveat]
    operating_caveats: list[OcppOperatingCaveat] = Field(default=[])


class OcppProfiles(Record):
    """A plan as `SetChargingProfile` payloads."""

    version: OcppVersion
    horizon: Horizon
    scenario: str | None = None
    """Whose plan this is. Null if all scenarios share one."""
    power_as_planned: bool
    """False if discharge is left out. Stations then draw more than the verified plan allows for."""
    needs_only_ocpp: bool
    """True if the plan asks nothing of these stations that this version cannot command."""
    placeholders: list[str]
    """JSON pointers to what in a cohort's `profile` is known only once a vehicle plugs in."""
    stations: dict[str, OcppStation]
