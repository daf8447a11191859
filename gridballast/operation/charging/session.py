"""A vehicle's time at a charger, as it is stored."""

import datetime as dt
from bisect import bisect_right
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

from gridballast.operation.charging.calls import PlugIn

# Of the battery. Whole watts, and a car that is a few seconds late, leave less than this.
NEAR_ENOUGH_SOC = 1e-3


class Setting(NamedTuple):
    """What one charger does."""

    power_kw: float = 0
    inertia_kws_per_hz: float = 0
    over_frequency_inertia_kws_per_hz: float = 0
    fast_response_kw: float = 0
    over_frequency_fast_response_kw: float = 0


class Course(BaseModel):
    """A profile in numbers. Each list but `times_s` has one value a period."""

    model_config = ConfigDict(frozen=True)

    times_s: list[int]
    """When each period begins, in Unix time, and when the last one ends."""
    first_soc: float
    soc: list[float]
    """At the period's end."""
    power_kw: list[float]
    inertia_kws_per_hz: list[float]
    over_frequency_inertia_kws_per_hz: list[float]
    fast_response_kw: list[float]
    over_frequency_fast_response_kw: list[float]

    @property
    def settings(self) -> list[Setting]:
        """By period."""
        return list(map(Setting, *(getattr(self, name) for name in Setting._fields)))

    def setting_at(self, moment_s: float) -> Setting:
        """Outside its periods the charger does nothing."""
        period = bisect_right(self.times_s, moment_s) - 1
        if not 0 <= period < len(self.soc):
            return Setting()
        return Setting(*[getattr(self, name)[period] for name in Setting._fields])

    def soc_at(self, moment_s: float) -> float:
        """If the vehicle follows it."""
        times, period = self.times_s, bisect_right(self.times_s, moment_s) - 1
        if not 0 <= period < len(self.soc):
            return self.first_soc if period < 0 else self.soc[-1]
        before = self.soc[period - 1] if period else self.first_soc
        passed = (moment_s - times[period]) / (times[period + 1] - times[period])
        return before + passed * (self.soc[period] - before)


class Session(BaseModel):
    """Stored as JSON, so a new field needs a default."""

    model_config = ConfigDict(frozen=True)

    asked: PlugIn
    plugged_at: dt.datetime
    vehicle_type: str | None
    target_soc: float
    due_at: dt.datetime
    """The latest that it leaves."""
    leaves_when_due: bool
    """Otherwise it is sent away once it is charged."""
    leaves_at: dt.datetime
    cohort: int | None
    """Among its station's, the one whose place it has."""
    visit: int | None
    visit_id: str | None
    course: Course
    as_planned: bool
    needs_redispatch: bool
    """With it, the vehicles draw more or give less than the plan's dispatch counts on."""
    held_back: bool
    """It would draw more if there were room."""
    insecure_from: dt.datetime | None
    """The first period for which no secure dispatch was found."""
    missed_unplug: bool = False
    """It took the connector from a session that nobody had ended."""
    counted: bool = True
    """False once it is held at 0 W, with no part in the plan."""

    @property
    def key(self) -> tuple[str, int]:
        """Its station and connector."""
        return self.asked.station, self.asked.connector

    @property
    def continues(self) -> bool:
        """Whether it stays past the end of its plan."""
        return self.leaves_at.timestamp() > self.course.times_s[-1]

    @property
    def reaches_target(self) -> bool:
        """By the end of its course."""
        return self.course.soc[-1] >= self.target_soc - NEAR_ENOUGH_SOC

    def soc_at(self, moment: dt.datetime) -> float:
        """If the vehicle follows its course."""
        return self.course.soc_at(moment.timestamp())

    def without_plan(self, at: dt.datetime) -> "Session":
        """Held at 0 W from now on."""
        if not self.counted:
            return self
        at_s, soc = int(at.timestamp()), self.soc_at(at)
        idle = {name: [0.0] for name in Setting._fields}
        course = Course(times_s=[at_s, at_s + 1], first_soc=soc, soc=[soc], **idle)
        flags = dict.fromkeys(("counted", "as_planned", "needs_redispatch"), False)
        none = dict.fromkeys(("cohort", "visit", "insecure_from"))
        ended = {"course": course, "leaves_at": min(self.leaves_at, moment_of(at_s))}
        return self.model_copy(update=flags | none | ended)

    def is_repeated_by(self, call: PlugIn, at: dt.datetime) -> bool:
        """Whether a call is the one that began it, sent again."""
        if call.model_copy(update={"at": self.asked.at}) != self.asked:
            return False
        if call.transaction_id is not None or call.at is not None:
            return call.transaction_id is not None or int(at.timestamp()) == self.plugged_at_s
        # With nothing to tell them apart, a like car is a new one once this was to have left.
        return at < self.leaves_at

    @property
    def plugged_at_s(self) -> int:
        """In Unix time."""
        return int(self.plugged_at.timestamp())


def moment_of(unix_s: int) -> dt.datetime:
    """In UTC."""
    return dt.datetime.fromtimestamp(unix_s, dt.UTC)
