"""What the API takes and says about sites, their forecasts and re-planning."""

import datetime as dt
from functools import cache
from typing import Annotated, Self
from zoneinfo import available_timezones

from pydantic import Field, field_validator, model_validator

from gridballast.operation.learning import Learning
from gridballast.operation.replanning import AutoReplan
from gridballast.operation.state import State
from gridballast_model.request import limits
from gridballast_model.request.fields import (
    AmountSeries,
    CountSeries,
    Flag,
    FractionSeries,
    Part,
    PriceSeries,
    Text,
    WholeNumber,
    nearest,
    refuse,
)
from gridballast_model.request.forecast import Arrivals, LookAhead, RoadFlow, Scenario
from gridballast_model.request.names import unknown
from gridballast_model.request.options import Options
from gridballast_model.request.site import SiteSettings
from gridballast_model.request.visits import Visit
from gridballast_model.result.parts import Record
from gridballast_service.schedule_types import Schedule

SITE_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
MAX_URL_LENGTH = 2000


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
    auto_replan: AutoReplan | None = None
    """With it, the site re-plans by itself when its measurements leave the reserve."""
    learning: Learning = Learning()
    """How the site learns its scenarios and reserve from its measurements."""

    @field_validator("timezone")
    @classmethod
    def _check_time_zone(cls, name: str) -> str:
        if name not in _time_zones():
            raise ValueError(f"unknown time zone {name!r}{nearest(name, _time_zones())}")
        return name

    @model_validator(mode="after")
    def _check_capacities(self) -> Self:
        at, known = ("learning", "max_renewable_mw"), [one.id for one in self.microgrid.renewables]
        for name in self.learning.max_renewable_mw:
            refuse(unknown((*at, name), name, known, "renewable source"))
        return self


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
