"""Visits that recur each week, and the visits that they make between two times."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from gridballast_model.request import limits
from gridballast_model.request.charging import ChargingNetwork
from gridballast_model.request.fields import Fault, WholeNumber, refuse
from gridballast_model.request.stays import most_booked
from gridballast_model.request.vehicle_faults import booking_faults
from gridballast_model.request.visits import Booking, Visit

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEK = dt.timedelta(days=7)

PRO_RATA = (
    "Vehicles that came before the plan begins are taken to have charged evenly over their stay "
    "so far."
)
"""What `under_way` assumes, for a note."""


def _weekday(name: Any) -> Any:
    if isinstance(name, str) and name.lower() in (*WEEKDAYS, *_FULL_NAMES):
        return name[:3].lower()
    return name


def clock_text(value: Any) -> Any:
    """People write 6:30, and TOML's own times have seconds."""
    if not isinstance(value, str):
        return value
    return (value.removesuffix(":00") if value.count(":") == 2 else value).zfill(5)


ClockTime = Annotated[
    str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$"), BeforeValidator(clock_text)
]


class WeeklyVisit(Booking):
    """A visit that recurs each week, by the site's local clock."""

    days: list[Annotated[Weekday, BeforeValidator(_weekday)]] = Field(
        default=list(WEEKDAYS), min_length=1, max_length=7
    )
    """The days of the week on which the vehicles arrive. Without it, every day."""
    arrives_at: ClockTime
    """The local time at which they plug in, as HH:MM."""
    leaves_at: ClockTime
    """The local time at which they unplug. One at or before `arrives_at` is on the next day."""
    leaves_after_days: Annotated[int, Field(strict=True, ge=0, le=7), WholeNumber] | None = None
    """The midnights that pass before they leave, such as 3 from Friday to Monday.

    Without it, they leave when the clock next shows `leaves_at`.
    """

    @property
    def nights(self) -> int:
        """The midnights within a stay."""
        if self.leaves_after_days is None:
            return int(self.leaves_at <= self.arrives_at)
        return self.leaves_after_days

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if len(set(self.days)) < len(self.days):
            refuse([(("days",), "names a day twice")])
        if self.nights == 0 and self.leaves_at <= self.arrives_at:
            refuse([(("leaves_at",), "must be after arrives_at, since leaves_after_days is 0")])
        if self.nights == 7 and self.leaves_at > self.arrives_at:
            refuse([(("leaves_after_days",), "makes the stay longer than a week")])
        return self


WeeklyVisits = Annotated[list[WeeklyVisit], Field(max_length=limits.MAX_VISITS)]


def weekly_faults(patterns: Sequence[WeeklyVisit], charging: ChargingNetwork) -> Iterator[Fault]:
    """Stations, types and chargers that a site's `weekly_visits` need and the site lacks."""
    for index, pattern in enumerate(patterns):
        yield from booking_faults(("weekly_visits", index), charging, pattern)
    for station in charging.stations:
        spans = [span for one in patterns if one.station == station.id for span in _spans(one)]
        # The second week also has the stays that pass the end of the first.
        needed = most_booked(spans, 14)[7:]
        if (most := max(needed)) > station.chargers:
            day = _FULL_NAMES[needed.index(most)].title()
            cause = f"on {day}s, {most} vehicles need a charger at station {station.id!r} at once"
            yield ("weekly_visits",), f"{cause}, and it has {station.chargers}"


def _spans(pattern: WeeklyVisit) -> Iterator[tuple[float, float, int]]:
    """Its stays over two weeks, in days from the first Monday."""

    def at(day: int, clock: str) -> float:
        return day + (60 * int(clock[:2]) + int(clock[3:])) / 1440

    for day in (day for day in range(14) if WEEKDAYS[day % 7] in pattern.days):
        leaves = at(day + pattern.nights, pattern.leaves_at)
        yield at(day, pattern.arrives_at), leaves, pattern.vehicles


def local_moment(wall: dt.datetime, zone: dt.tzinfo) -> dt.datetime:
    """A time on the local clock, with a fixed offset so that it compares and subtracts truly.

    A time that the clock shows twice is the first. One that it skips is when it skips.
    """
    moment = wall.replace(tzinfo=zone).astimezone(dt.UTC)
    if moment.astimezone(zone).replace(tzinfo=None) != wall:
        moment = moment.replace(second=0, microsecond=0)
        while (moment - dt.timedelta(minutes=1)).astimezone(zone).replace(tzinfo=None) > wall:
            moment -= dt.timedelta(minutes=1)
    return moment.astimezone(dt.timezone(moment.astimezone(zone).utcoffset() or dt.timedelta()))


def under_way(visit: Visit, start: dt.datetime, charging: ChargingNetwork) -> Visit:
    """A visit with its SoC on arrival brought forward to `start`, as `PRO_RATA` says."""
    arrives, leaves = (time.astimezone(dt.UTC) for time in (visit.arrives_at, visit.leaves_at))
    spent = min((start.astimezone(dt.UTC) - arrives) / (leaves - arrives), 1)
    target = visit.target_soc
    if target is None:
        target = charging.vehicle_of(visit.vehicle_type).departure_soc
    if spent <= 0 or target <= visit.soc:
        return visit
    return visit.model_copy(update={"soc": round(visit.soc + spent * (target - visit.soc), 9)})


def visits_between(
    patterns: Iterable[WeeklyVisit],
    zone: dt.tzinfo,
    start: dt.datetime,
    end: dt.datetime,
    charging: ChargingNetwork,
) -> list[Visit]:
    """The visits that are under way at some time from `start` until `end`, in order of arrival.

    One that began before `start` has the SoC that `under_way` assumes, for which `charging` gives
    the targets. A caller that knows better puts that in its place.
    """
    first, last = start.astimezone(zone).date() - _WEEK, end.astimezone(zone).date()
    dates = [first + dt.timedelta(days) for days in range((last - first).days + 1)]

    def at(date: dt.date, clock: str) -> dt.datetime:
        return local_moment(dt.datetime.combine(date, dt.time.fromisoformat(clock)), zone)

    visits = []
    for pattern in patterns:
        booking = pattern.model_dump(include=set(Booking.model_fields), exclude_defaults=True)
        for date in (date for date in dates if WEEKDAYS[date.weekday()] in pattern.days):
            arrives = at(date, pattern.arrives_at)
            leaves = at(date + dt.timedelta(pattern.nights), pattern.leaves_at)
            # A stay may lie wholly in the hour that the clock skips.
            if arrives < end and leaves > max(start, arrives):
                visit = Visit(**booking, arrives_at=arrives, leaves_at=leaves)
                visits.append(under_way(visit, start, charging))
    return sorted(visits, key=lambda visit: visit.arrives_at)
