"""The calls about sites and their days."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from gridballast.client._connection import (
    Connection,
    Document,
    day_path,
    given,
    site_path,
)
from gridballast.client._schedules import Schedule
from gridballast.operation.dates import LocalDay
from gridballast.operation.day_plan import DayPlan
from gridballast.operation.mid_slot import Start
from gridballast.operation.overview import OverviewSlot


class Site(BaseModel):
    """A site, and when it is next planned."""

    id: str
    updated_at: dt.datetime
    next_run_at: dt.datetime | None = None
    next_date: dt.date | None = None
    definition: dict[str, Any]


class ForecastStatus(BaseModel):
    """Which parts of a day's forecast have arrived."""

    site: str
    date: dt.date
    steps: int
    received: dict[str, dt.datetime]
    missing: list[str]


class SiteDay(BaseModel):
    """A local day's plan to follow, and its newest schedule of any status."""

    site: str
    date: dt.date
    plan: Schedule | None = None
    latest: Schedule | None = None
    missing: list[str]
    changed_since_plan: list[str]


class _OverviewDay(SiteDay):
    received: dict[str, dt.datetime]
    step_minutes: int
    slots: list[OverviewSlot]


class SiteOverview(BaseModel):
    """A site's today and tomorrow: plan against actual, starts and stops, forecasts and runs."""

    site: str
    name: str | None = None
    timezone: str
    may_plan: bool
    next_run_at: dt.datetime | None = None
    next_date: dt.date | None = None
    days: list[_OverviewDay]


class SiteCalls(Connection):
    def put_site(self, site: str, definition: Document) -> Site:
        """Create or replace a site."""
        return self._call(Site, "PUT", site_path(site), body=dict(definition))

    def get_site(self, site: str) -> Site:
        """A site's definition, and when it is next planned."""
        return self._call(Site, "GET", site_path(site))

    def put_forecast(self, site: str, date: LocalDay, parts: Document) -> ForecastStatus:
        """Store parts of a local day's forecast. The others stay as they are."""
        return self._call(
            ForecastStatus, "PUT", day_path(site, "forecasts", date), body=dict(parts)
        )

    def get_forecast_status(self, site: str, date: LocalDay) -> ForecastStatus:
        """What has arrived for a local day, and what is missing."""
        return self._call(ForecastStatus, "GET", day_path(site, "forecasts", date))

    def get_day(self, site: str, date: LocalDay) -> SiteDay:
        """The plan to follow on a local day, and the latest run."""
        return self._call(SiteDay, "GET", day_path(site, "schedules", date))

    def plan_day(
        self,
        site: str,
        date: LocalDay,
        *,
        state: Document | None = None,
        idempotency_key: str | None = None,
    ) -> Schedule:
        """Queue a plan of a local day now, without waiting for the site's run time."""
        path = day_path(site, "schedules", date)
        return self._call(Schedule, "POST", path, None, given(state=state), idempotency_key)

    def day_plan(self, site: str, date: LocalDay = "today") -> DayPlan:
        """A local day as one plan: each slot from the newest plan that covers it."""
        return self._call(DayPlan, "GET", day_path(site, "plans", date))

    def site_overview(self, site: str) -> SiteOverview:
        """Today and tomorrow, as the site's page shows them."""
        return self._call(SiteOverview, "GET", f"{site_path(site)}/overview")

    def replan_site(
        self,
        site: str,
        *,
        at: dt.datetime | None = None,
        start: Start | None = None,
        load_mw: Mapping[str, float] | None = None,
        renewable_mw: Mapping[str, float] | None = None,
        state: Document | None = None,
        forecast: Document | None = None,
        options: Document | None = None,
        idempotency_key: str | None = None,
        webhook_url: str | None = None,
    ) -> Schedule:
        """Queue a new plan for the rest of the day, from the plan in force and what is measured."""
        body = given(at=at, start=start, load_mw=load_mw, renewable_mw=renewable_mw, state=state)
        body |= given(forecast=forecast, options=options)
        path, query = f"{site_path(site)}/replan", {"webhook_url": webhook_url}
        return self._call(Schedule, "POST", path, query, body, idempotency_key)
