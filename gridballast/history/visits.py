"""A weekly pattern of visits, or one day's visits, from the real stays of a session log."""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.spatial import KDTree

from gridballast.formats.faults import Detail, Note, fault, ignore
from gridballast.formats.series.bookings import moment_at, socs_for
from gridballast.formats.series.intervals import Day
from gridballast.formats.series.sessions import Session, SessionLog, StaySettings
from gridballast.history.arrivals import FEWEST_DAYS, covered_days, kind_of_day
from gridballast_model.request import limits
from gridballast_model.request.charging import ChargingNetwork, Vehicle
from gridballast_model.request.options import RiskOptions
from gridballast_model.request.visits import Visit
from gridballast_model.request.weekly import PRO_RATA, WEEKDAYS, WeeklyVisit, under_way
from gridballast_model.rules.cantelli import cantelli_factor

_DAY, _WEEK = 1440, 7 * 1440  # in minutes
_ROUND_TO = 5  # minutes
_LEEWAY = 1 / 6  # of a stay, by which others may differ at each end and still be the same visit
_CANTELLI = float(cantelli_factor(RiskOptions().tolerance))

_Ints = NDArray[np.int64]


class VisitSettings(StaySettings):
    """Which past stays make a weekly pattern."""

    days: Annotated[int, Field(ge=1, le=3660)] = 56
    """How far back to look, from the last day that is learnt from."""
    like: Literal["day_type", "weekday", "any"] = "weekday"
    """Each day of the week by itself; working days together and weekends together; or all."""
    until: datetime.date | None = None
    """The last day to learn from."""
    within_minutes: Annotated[int, Field(ge=1, le=360)] = 60
    """How far from the usual times a stay may begin and end, and still be the same visit."""


def _stays(log: SessionLog, stations: Sequence[str]) -> list[Session]:
    names = sorted({log.named(name) for name in stations})
    return [session for name in names for session in log.by_station[name]]


def _whole(sessions: list[Session], note: Note) -> list[tuple[int, int, float | None]]:
    whole = [
        (one.start, one.end, one.energy_kwh)
        for one in sessions
        if one.end is not None and 60 <= one.end - one.start <= 3600 * limits.MAX_STAY_H
    ]
    if lost := len(sessions) - len(whole):
        note(f"left out {lost} sessions with no end, or shorter than a minute or over a week")
    return sorted(whole, key=lambda stay: stay[:2])


def real_visits(
    log: SessionLog,
    stations: Sequence[str],
    station_id: str,
    day: Day,
    vehicle: Vehicle,
    note: Note = ignore,
) -> list[Visit]:
    """The stays at some of the log's stations that touch a day, as visits to one station.

    The log must have been read with `StaySettings`.
    """
    if not log.days[0] <= day.date <= log.days[-1]:
        raise fault("date", f"is {day.date}, but the log runs from {log.days[0]} to {log.days[-1]}")
    first, last = day.start, day.end
    near = [s for s in _stays(log, stations) if s.start < last and first < (s.end or s.start + 1)]
    visits = [
        Visit(
            station=station_id,
            vehicles=1,
            arrives_at=moment_at(start, day.zone),
            leaves_at=moment_at(end, day.zone),
            **socs_for(kwh, vehicle, note),
        )
        for start, end, kwh in _whole(near, note)
    ]
    midnight, charging = moment_at(first, day.zone), ChargingNetwork(vehicle=vehicle)
    if any(visit.arrives_at < midnight for visit in visits):
        note(PRO_RATA)
    return [under_way(visit, midnight, charging) for visit in visits]


def weekly_visits(
    log: SessionLog,
    stations: Sequence[str],
    station_id: str,
    zone: datetime.tzinfo,
    vehicle: Vehicle,
    settings: VisitSettings,
    note: Note = ignore,
) -> list[WeeklyVisit]:
    """The stays that recur at some of the log's stations, as a pattern for one station.

    The log must have been read with `settings`. docs/history.md gives the method.
    """
    groups = _like_days(log, settings)
    dates = {date.toordinal() for group in groups for date in group}

    def minute(instant: int) -> int:
        local = datetime.datetime.fromtimestamp(instant, zone)
        return local.toordinal() * _DAY + local.hour * 60 + local.minute

    sessions = [one for one in _stays(log, stations) if minute(one.start) // _DAY in dates]
    whole = _whole(sessions, note)
    times = np.array([(minute(start), minute(end)) for start, end, _ in whole], np.int64)
    past = _Past(times.reshape(-1, 2), np.ones(len(whole), bool), settings.within_minutes)
    free = np.full(_WEEK, past.most_at_once())
    found: dict[tuple[tuple[str, Any], ...], list[int]] = {}
    explained = 0
    for group in groups:
        for habit in past.habits(group):
            weekdays = sorted({(date.weekday() + habit.arrives // _DAY) % 7 for date in group})
            held = np.arange(habit.leaves - habit.arrives) + habit.arrives % _DAY
            held = np.add.outer(np.multiply(weekdays, _DAY), held) % _WEEK
            # The busiest days of different habits need not be the same days.
            each = np.bincount(held.ravel(), minlength=_WEEK)
            vehicles = min(habit.vehicles, int((free[each > 0] // each[each > 0]).min()))
            if vehicles:
                free -= vehicles * each
                explained += int(np.minimum(habit.came, vehicles).sum())
                energies = [kwh for n in habit.members if (kwh := whole[n][2]) is not None]
                kwh = float(np.mean(energies)) if energies else None
                fields = habit.fields(vehicles) | socs_for(kwh, vehicle, note)
                found.setdefault(tuple(fields.items()), []).extend(weekdays)
    said = f"the pattern holds {explained} of the {len(sessions)} sessions of {len(dates)} days"
    rest = f"{said}. The others do not recur at like times, and their load is not in it"
    note(Detail(said) if explained >= 0.9 * len(sessions) else rest)
    patterns = [
        WeeklyVisit.model_validate(
            {"station": station_id, "days": [WEEKDAYS[day] for day in sorted(set(days))]}
            | dict(fields)
        )
        for fields, days in found.items()
    ]
    return sorted(patterns, key=lambda one: (WEEKDAYS.index(one.days[0]), one.arrives_at))


def _like_days(log: SessionLog, settings: VisitSettings) -> list[list[datetime.date]]:
    dates = [date for date in covered_days(log) if date <= (settings.until or date)]
    dates = [date for date in dates if (dates[-1] - date).days < settings.days]
    groups: dict[int, list[datetime.date]] = {}
    for date in dates:
        groups.setdefault(kind_of_day(date, settings.like), []).append(date)
    fewest = min(map(len, groups.values())) if len({d.weekday() for d in dates}) == 7 else 0
    if fewest < FEWEST_DAYS:
        raise fault(
            "",
            f"the log runs from {log.days[0]} to {log.days[-1]}, and some day of the week has "
            f"{fewest} like days to learn from, where {FEWEST_DAYS} are needed. Give a longer log, "
            "or set like (--like) to day_type or any",
        )
    return list(groups.values())


@dataclass(frozen=True)
class _Habit:
    """Stays at like times on most days. Each spans all of `arrives` to `leaves`."""

    arrives: int
    """In minutes from the midnight at which the day begins, as is `leaves`."""
    leaves: int
    members: _Ints
    came: _Ints
    """The number of stays on each day."""

    @property
    def vehicles(self) -> int:
        """As many as came on one day in four."""
        return int(np.sort(self.came)[-math.ceil(len(self.came) / 4)])

    def fields(self, vehicles: int) -> dict[str, Any]:
        def clock(minute: int) -> str:
            return f"{minute % _DAY // 60:02}:{minute % 60:02}"

        nights = self.leaves // _DAY - self.arrives // _DAY
        return {
            "vehicles": vehicles,
            "arrives_at": clock(self.arrives),
            "leaves_at": clock(self.leaves),
            **({"leaves_after_days": nights} if self.leaves - self.arrives > _DAY else {}),
            "no_show_probability": _no_show_chance(np.maximum(vehicles - self.came, 0), vehicles),
        }


def _no_show_chance(missing: _Ints, vehicles: int) -> float:
    """The share that did not come, which is never 0, since a few weeks cannot show that.

    The risk bound takes the vehicles to stay away independently. Where they stayed away together,
    as on a holiday, the chance is raised until the bound's margin is as wide as theirs.
    """
    chances = np.arange(1, 1000) / 1000
    seen = (missing.sum() + 0.5) / (len(missing) * vehicles + 1)
    margins = vehicles * chances + _CANTELLI * np.sqrt(vehicles * chances * (1 - chances))
    needed = min(missing.mean() + _CANTELLI * missing.std(), vehicles)
    return float(chances[(chances >= min(seen, 0.999)) & (margins >= needed)].min(initial=0.999))


@dataclass(frozen=True)
class _Past:
    """Stays, each as its start and end in minutes on the local clock."""

    times: _Ints
    unclaimed: NDArray[np.bool_]
    within: int

    def most_at_once(self) -> int:
        starts, ends = np.sort(self.times, axis=0).T
        gone = np.searchsorted(ends, starts, side="right")
        return int((np.arange(1, len(starts) + 1) - gone).max(initial=0))

    def habits(self, dates: list[datetime.date]) -> Iterator[_Habit]:
        """Those of some like days. Each claims its stays, and the densest goes first."""
        midnights = np.array([date.toordinal() * _DAY for date in dates])
        # A vehicle that is due just before midnight may come just after it.
        after = self.times[:, 0] - midnights[:, None]
        day, stay = np.nonzero((after >= -self.within) & (after < _DAY + self.within))
        if not len(stay):
            return
        points = self.times[stay] - midnights[day, None]
        tree = KDTree(points)
        reach = np.clip(_LEEWAY * (points[:, 1] - points[:, 0]), 0, self.within)
        density = tree.query_ball_point(points, reach, p=np.inf, return_length=True)
        for seed in np.argsort(-density, kind="stable"):
            if 2 * density[seed] < len(dates):
                return
            if not (self.unclaimed[stay[seed]] and 0 <= points[seed, 0] < _DAY):
                continue
            near = np.array(tree.query_ball_point(points[seed], reach[seed], p=np.inf))
            near = near[self.unclaimed[stay[near]]]
            came = np.bincount(day[near], minlength=len(dates))
            arrives = -(-int(points[near, 0].max()) // _ROUND_TO) * _ROUND_TO
            leaves = min(int(points[near, 1].min()) // _ROUND_TO * _ROUND_TO, arrives + _WEEK)
            if 2 * np.count_nonzero(came) >= len(dates) and leaves > arrives:
                self.unclaimed[stay[near]] = False
                yield _Habit(arrives, leaves, stay[near], came)
