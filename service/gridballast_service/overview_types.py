"""A site's today and tomorrow, with their schedules."""

import datetime as dt

from gridballast.operation.overview import OverviewSlot
from gridballast_model.result.parts import Record
from gridballast_service.site_types import SiteDay


class OverviewDay(SiteDay):
    """One local day."""

    received: dict[str, dt.datetime]
    """When each part of its forecast last changed."""
    step_minutes: int
    slots: list[OverviewSlot]


class SiteOverview(Record):
    """A site's day and the next."""

    site: str
    name: str | None = None
    timezone: str
    may_plan: bool
    """Whether the caller's key may plan and re-plan the site."""
    next_run_at: dt.datetime | None = None
    next_date: dt.date | None = None
    """The day that the next run plans."""
    days: list[OverviewDay]
    """Today and tomorrow."""
