"""What the API takes and says about sites, their forecasts and re-planning."""

import datetime as dt
from functools import cache
from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

from pydantic import Field, field_validator, model_validator

from gridballast_model.request import limits
from gridballast_model.request.charging import PluggedVehicles
from gridballast_model.request.fields import (
    Amount,
    AmountSeries,
    Count,
    CountSeries,
    Flag,
    Fraction,
    FractionSeries,
    Moment,
    Part,
    PriceSeries,
    SignedAmount,
    Text,
    WholeNumber,
    nearest,
    refuse,
)
from gridballast_model.request.forecast import Arrivals, LookAhead, RoadFlow, Scenario
from gridballast_model.request.microgrid import Switching
from gridballast_model.request.options import Options
from gridballast_model.request.site import SiteSettings
from gridballast_model.request.visits import Visit
from gridballast_model.result.parts import Record
from gridballast_service.schedule_types import Schedule

SITE_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
MAX_URL_LENGTH = 2000

_Switchings = Annotated[list[Switching], Field(max_length=limits.MAX_UNITS)]


@cache
def _time_zones() -> set[str]:
    # "localtime" would be a different zone on each worker.
    return available_timezones() - {"localtime", "Factory"}


class SiteDefinition(SiteSettings):
    """What stays the same from day to day."""

    timezone: Text
    """An IANA name, such as Europe/Dublin."""
    run_time: Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")] | None
    """The local time, as HH:MM, at which the next day is planned. Null for no nightly run."""
    webhook_url: Annotated[str, Field(max_length=MAX_URL_LENGTH)] | None = None
    """Told how each of the site's schedules ends."""

    @field_validator("timezone")
    @classmethod
    def _check_time_zone(cls, name: str) -> str:
        if name not in _time_zones():
            raise ValueError(f"unknown time zone {name!r}{nearest(name, _time_zones())}")
        return name


class SiteSummary(Record):
    """A site, and when it is next planned."""

    id: str
    updated_at: dt.datetime
    next_run_at: dt.datetime | None = None
    next_date: dt.date | None = None
    """The day that the next run plans."""


class Site(SiteSummary):
    """A site with its definition."""

    definition: SiteDefinition


class SiteList(Record):
    """The sites that the key may see."""

    items: list[SiteSummary]


class ForecastParts(Part):
    """Any of a forecast's fields. Each that is given replaces the one before it."""

    price_per_mwh: PriceSeries | None = None
    export_price_per_mwh: PriceSeries | None = None
    arrivals: dict[Text, Arrivals] = Field(default={}, max_length=limits.MAX_STATIONS)
    """Each station's is a part of its own."""
    road_flows: Annotated[list[RoadFlow], Field(max_length=limits.MAX_ROADS)] | None = None
    scenarios: (
        Annotated[list[Scenario], Field(min_length=1, max_length=limits.MAX_SCENARIOS)] | None
    ) = None
    reserve_up_mw: AmountSeries | None = None
    """It stays when newer scenarios come without it, and then counts from their mean."""
    reserve_down_mw: AmountSeries | None = None
    """As `reserve_up_mw`."""
    visits: Annotated[list[Visit], Field(max_length=limits.MAX_VISITS)] | None = None
    """The day's visits, besides the site's weekly ones."""
    skip_weekly_visits: Flag | Annotated[list[Text], Field(max_length=limits.MAX_VISITS)] | None = (
        None
    )
    """The ids of the weekly visits that do not arrive on this day, or true for all of them."""
    max_import_mw: AmountSeries | None = None
    max_export_mw: AmountSeries | None = None
    units_available: dict[Text, CountSeries] = Field(default={}, max_length=limits.MAX_ASSETS)
    """Each generator's is a part of its own."""
    batteries_available: dict[Text, FractionSeries] = Field(
        default={}, max_length=limits.MAX_ASSETS
    )
    """Each battery's is a part of its own."""
    chargers_available: dict[Text, CountSeries] = Field(default={}, max_length=limits.MAX_STATIONS)
    """Each station's is a part of its own."""


class ForecastStatus(Record):
    """Which parts of a day's forecast have arrived."""

    site: str
    date: dt.date
    steps: int
    """The values that each series must have on this day."""
    received: dict[str, dt.datetime]
    """When each part last changed. A station's arrivals are the part `arrivals.{id}`."""
    missing: list[str]
    """The parts that a plan still needs."""


class DayForecast(ForecastStatus):
    """A day's forecast, as far as it has arrived."""

    forecast: ForecastParts


class SiteDay(Record):
    """Where the planning of one local day stands."""

    site: str
    date: dt.date
    plan: Schedule | None = None
    """The plan to follow: the newest schedule that succeeded."""
    latest: Schedule | None = None
    """The newest schedule, whatever its status."""
    missing: list[str]
    """The parts of the forecast that a plan still needs."""
    changed_since_plan: list[str]
    """Inputs newer than the plan: `site`, `previous_day`, `next_day`, or parts of the forecast."""


class GeneratorState(Part):
    """A generator group at the start of a slot. What is left out is taken from the plan."""

    units_on: Count | None = None
    output_mw: SignedAmount | None = None
    """The whole group's."""
    recent_starts: _Switchings | None = None
    recent_stops: _Switchings | None = None
    units_tripped: Count | None = None
    """How many of its units have tripped. No plan starts them until a lower number is reported."""


class BatteryState(Part):
    """A battery at the start of a slot. What is left out is taken from the plan."""

    soc: Fraction | None = None
    min_soc_at_end: Fraction | None = None
    """Lower it if the planned end is out of reach."""


class StationState(Part):
    """A station at the start of a slot. What is left out is taken from the plan."""

    plugged: (
        Annotated[list[PluggedVehicles], Field(max_length=limits.MAX_PLUGGED_GROUPS)] | None
    ) = None
    queue: Count | None = None


class VisitState(Part):
    """A visit at the start of a slot. Several entries for one visit split its vehicles."""

    id: Text | None = None
    """Names the visits with this id that are under way, or else the next. Give it or `index`."""
    index: Count | None = None
    """Names a visit by its index in the request's `forecast.visits`."""
    status: Literal["came", "no_show", "left"] | None = None
    """Whether the vehicles are there, will not come, or have gone.

    A visit that is due counts as `came` if its `soc` or `vehicles` is given.
    """
    vehicles: Count | None = None
    """How many vehicles this entry is about. Any that no entry counts are not there."""
    soc: Fraction | None = None
    target_soc: Fraction | None = None
    arrives_at: Moment | None = None
    """For vehicles that are late or early."""
    leaves_at: Moment | None = None

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if (self.id is None) == (self.index is None):
            refuse([(("id",), "give exactly one of id and index")])
        if self.status in ("no_show", "left"):
            given = self.model_dump(exclude={"id", "index", "status"}, exclude_none=True)
            cause = f"cannot go with {self.status}. If some are there, report those as came"
            refuse(((name,), cause) for name in given)
        return self


class GridState(Part):
    """The link to the main grid at the start of a slot."""

    peak_so_far_mw: Amount | None = None
    """The highest import in the billing period, as metered."""


class State(Part):
    """Assets by id, at the start of a slot."""

    generators: dict[Text, GeneratorState] = Field(default={}, max_length=limits.MAX_ASSETS)
    batteries: dict[Text, BatteryState] = Field(default={}, max_length=limits.MAX_ASSETS)
    stations: dict[Text, StationState] = Field(default={}, max_length=limits.MAX_STATIONS)
    visits: list[VisitState] = Field(default=[], max_length=limits.MAX_VISITS)
    grid: GridState = GridState()

    @property
    def battery_targets(self) -> dict[str, float]:
        """Each `min_soc_at_end` that is given."""
        given = {name: battery.min_soc_at_end for name, battery in self.batteries.items()}
        return {name: soc for name, soc in given.items() if soc is not None}


class DayRequest(Part):
    """Plan a site's day now."""

    state: State = State()
    """At midnight, where it differs from the previous day's plan."""


class ReplanRequest(Part):
    """Plan the rest of a schedule's horizon again."""

    from_slot: Annotated[int, Field(strict=True, ge=0, lt=limits.MAX_SLOTS), WholeNumber]
    """Counted from 0 in the old schedule's horizon. It is slot 0 of the new one."""
    state: State = State()
    """As measured, where it differs from the old plan."""
    forecast: ForecastParts = ForecastParts()
    """A series covers either the old horizon or the slots that are left."""
    look_ahead: LookAhead | None = None
    """Replaces the old one. A site's comes from the site's forecasts unless it is given."""
    options: Options | None = None
    """Those that are given replace the old ones."""
