"""What a later plan must know of how a request was made, and cannot tell from the request."""

import datetime as dt
from typing import Any

from pydantic import BaseModel, Field

from gridballast.operation.measurement import Measurement
from gridballast_model.request.visits import Visit
from gridballast_model.request.weekly import WeeklyVisit

Untripped = dict[str, dict[str, list[int] | None]]


class Report(BaseModel):
    """That some of a visit's fields were reported, so that no forecast changes them."""

    fields: list[str]
    booking: Visit
    """The visit before any report, by which a forecast still knows it."""


class Trip(BaseModel):
    """Units of a group that are out of service until further notice."""

    units: int
    reported_at: dt.datetime


class Memo(BaseModel):
    """Stored with a schedule. One that has none, as from an earlier release, has these defaults."""

    bookings: dict[str, Any] = Field(default={})
    """The parts of the day's forecast from which its visits were made."""
    weekly_visits: list[WeeklyVisit] = Field(default=[])
    reports: dict[int, Report] = Field(default={})
    """By index in `forecast.visits`."""
    trips: dict[str, Trip] = Field(default={})
    untripped: Untripped = Field(default={})
    """For `forecast` and `look_ahead`, each series of `units_available` that a trip replaced."""
    min_soc_at_end: dict[str, float] = Field(default={})
    """By battery, the targets that were given in place of the site's own."""
    site_peak_mw: float = 0
    """The `peak_so_far_mw` in the site's definition."""
    elapsed_h: float = 0
    """How much of the first slot had passed. The units' starts and stops count back from then."""
    stated: list[Measurement] = Field(default=[])
    """What the callers of recent re-plans said, which outranks older measurements."""
    inputs: list[str] = Field(default=[])
    """The names of what a re-plan was given, which a re-plan of an older schedule discards."""
