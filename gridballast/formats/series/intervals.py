"""Values that each hold over an interval, and their resampling to the slots of a local day."""

import datetime
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

from gridballast.formats.faults import Caution, Detail, Note, fault
from gridballast.formats.series.advice import Advice
from gridballast.formats.series.clock_changes import Doubt
from gridballast.formats.tables.cells import Row
from gridballast.formats.tables.layouts import TYPICAL_YEAR
from gridballast.formats.tables.settings import SeriesSettings
from gridballast_model.request import InvalidInput

_STEADY_RUN = 6  # equal spacings in a row that show a resolution, where fewer are gaps


@dataclass(frozen=True)
class Day:
    """A local day in equal slots."""

    date: datetime.date
    zone: datetime.tzinfo
    step_minutes: int = 60

    def __post_init__(self) -> None:
        if not 1901 <= self.date.year <= 8999:
            raise fault("date", "must lie in the years 1901 to 8999")
        if self.step_minutes < 1 or (self.end - self.start) % (60 * self.step_minutes):
            hours = (self.end - self.start) / 3600
            raise fault("step_minutes", f"must divide the {hours:g} hours of {self.date}")

    def _midnight(self, days: int) -> int:
        date = self.date + datetime.timedelta(days)
        return int(datetime.datetime.combine(date, datetime.time(), self.zone).timestamp())

    @property
    def start(self) -> int:
        """As Unix time."""
        return self._midnight(0)

    @property
    def end(self) -> int:
        """As Unix time."""
        return self._midnight(1)

    @property
    def slots(self) -> range:
        """The start of each, as Unix time."""
        return range(self.start, self.end, 60 * self.step_minutes)

    def local(self, instant: int) -> datetime.datetime:
        """An instant on the local clock."""
        return datetime.datetime.fromtimestamp(instant, self.zone)

    def clock_slot(self, instant: int) -> int:
        """An instant's slot on a day of 24 hours, which is what days are compared by."""
        local = self.local(instant)
        return (local.hour * 60 + local.minute) // self.step_minutes

    def spelled(self, instant: int) -> str:
        """An instant for a message."""
        return self.local(instant).isoformat(" ", "minutes")


class Interval(NamedTuple):
    """A rate that holds from one Unix time to another: a count is here a count per hour."""

    start: int
    end: int
    rate: float
    row: Row
    file: str = ""

    @property
    def place(self) -> str:
        """Where it stands, for a message."""
        return f"{self.file}, row {self.row.number}".removeprefix(", ")


class Remark(NamedTuple):
    """An assumption that matters only to the days that it touches."""

    start: int
    end: int
    text: str


def spacings(stamps: Sequence[int]) -> list[int]:
    """How long each of two or more ascending stamps lasts, where the resolution may change."""
    steps = [later - earlier for earlier, later in pairwise(stamps)]
    shortest = min(steps)
    steady: list[int | None] = []
    for step, run in groupby(steps):
        count = len(list(run))
        holds = count >= _STEADY_RUN and (step <= 3600 or step == shortest)
        steady += [step if holds else None] * count
    current = next(filter(None, steady), shortest)
    lengths = []
    for step, own in zip(steps, steady, strict=True):
        current = own or current
        lengths.append(min(step, current))
    return [*lengths, current]


@dataclass(frozen=True)
class Timeline:
    """All that one or more files say of a series."""

    intervals: list[Interval]
    doubts: list[Doubt]
    blanks: dict[int, int]
    """The row of each time that is listed without a value."""
    remarks: list[Remark]
    advice: Advice
    settings: SeriesSettings
    typical_zone: datetime.tzinfo | None = None
    """The clock of a typical year, whose days stand for those of any year."""

    @cached_property
    def _sorted(self) -> list[tuple[Interval, int]]:
        return sorted(((one, n) for n, one in enumerate(self.intervals)), key=lambda e: e[0].start)

    @cached_property
    def _longest(self) -> int:
        return max((one.end - one.start for one in self.intervals), default=0)

    def means(self, day: Day, note: Note) -> list[float]:
        """The mean rate in each slot."""
        if self.typical_zone:
            return self._moved_to(day, self.typical_zone).means(day, note)
        start, end, step = day.start, day.end, 60 * day.step_minutes
        for remark in self.remarks:
            if remark.start < end and remark.end > start:
                note(remark.text)
        for doubt in self.doubts:
            if start <= doubt.instant < end and not (
                doubt.fillable and self.settings.gaps != "refuse"
            ):
                raise fault(f"row {doubt.row}", doubt.cause)
        low, high = (
            bisect_left(self._sorted, edge, key=lambda entry: entry[0].start)
            for edge in (start - self._longest, end)
        )
        within = [entry for entry in self._sorted[low:high] if entry[0].end > start]
        if not within:
            raise self._not_covered(day)
        pieces, reached = [], start
        for one in self._without_repeats(within, day, note):
            if one.start > reached:
                pieces += self._fill(reached, one.start, day, note)
            pieces.append((max(one.start, reached), min(one.end, end), one.rate))
            reached = one.end
        if reached < end:
            pieces += self._fill(reached, end, day, note)
        means = [0.0] * len(day.slots)
        for first, last, rate in pieces:
            for slot in range((first - start) // step, (last - start - 1) // step + 1):
                overlap = min(last, start + (slot + 1) * step) - max(first, start + slot * step)
                means[slot] += rate * (overlap / step)
        return means

    def whole(self, zone: datetime.tzinfo, note: Note) -> list[Interval]:
        """Every interval once, in order of time. Gaps stay gaps."""
        if self.typical_zone:
            raise fault("", "holds a typical year, and no real days")
        if self.settings.gaps != "refuse":
            note("gaps is ignored: a time with no value is left without one")
        for remark in self.remarks:
            note(remark.text)
        for doubt in self.doubts:
            if not doubt.fillable:
                raise fault(f"row {doubt.row}", doubt.cause)
            cause = re.sub(r"(, or|\. Set) gaps \(--gaps\).*", "", doubt.cause)
            note(Caution(f"left a gap at row {doubt.row}: {cause}"))
        days = groupby(
            self._sorted, lambda entry: datetime.datetime.fromtimestamp(entry[0].start, zone).date()
        )
        return [
            one
            for date, entries in days
            for one in self._without_repeats(list(entries), Day(date, zone, 1), note)
        ]

    def _moved_to(self, day: Day, zone: datetime.tzinfo) -> "Timeline":
        """A typical year's rows for a day and its neighbours, dated in that day's year."""
        intervals, doubts = list[Interval](), list[Doubt]()
        for date in (day.date + datetime.timedelta(n) for n in (-1, 0, 1)):
            # A typical year has no 29 February, for which the 28th then stands.
            for number in (date.day, 28) if (date.month, date.day) == (2, 29) else (date.day,):
                own = Day(datetime.date(TYPICAL_YEAR, date.month, number), zone)
                hours, shift = range(own.start, own.end), 86400 * (date - own.date).days
                if found := [one for one in self.intervals if one.start in hours]:
                    break
            intervals += [i._replace(start=i.start + shift, end=i.end + shift) for i in found]
            doubts += [d._replace(instant=d.instant + shift) for d in self.doubts if d[0] in hours]
        if not intervals:
            raise fault("", f"has no values on day {day.date.day} of month {day.date.month}")
        return replace(self, intervals=intervals, doubts=doubts, typical_zone=None)

    def lengths(self) -> Counter[int]:
        """How many intervals there are of each length in seconds."""
        return Counter(one.end - one.start for one in self.intervals)

    def _not_covered(self, day: Day) -> InvalidInput:
        if not self.intervals:
            return fault("", f"has no values on {day.date}, or on any other day, in that column")
        first, last = self._sorted[0][0].start, max(one.end for one in self.intervals)
        covered = f"its values run from {day.spelled(first)} to {day.spelled(last)}"
        return fault("", f"has no values on {day.date}; {covered}{self.advice.other_times()}")

    def _without_repeats(
        self, entries: list[tuple[Interval, int]], day: Day, note: Note
    ) -> list[Interval]:
        kept: list[tuple[Interval, int]] = []
        rule, repeats = self.settings.repeated_rows, 0
        for one, order in entries:
            if not kept or one.start >= kept[-1][0].end:
                kept.append((one, order))
                continue
            other, other_order = kept[-1]
            repeats += 1
            if one[:2] != other[:2] or (one.rate != other.rate and rule == "refuse"):
                raise self._conflict(one, other, day)
            if rule == "last" and order > other_order:
                kept[-1] = (one, order)
        if repeats:
            how = "identical" if rule == "refuse" else f"keeping the {rule}"
            said = f"left out {repeats} repeated rows on {day.date} ({how})"
            note(Detail(said) if rule == "refuse" else said)
        return [one for one, _ in kept]

    def _conflict(self, one: Interval, other: Interval, day: Day) -> InvalidInput:
        settle = self.advice.for_repeat(other.row, one.row, alike=one[:2] == other[:2])
        cause = f"{day.spelled(one.start)} is repeated, with another value than in {other.place}"
        return fault(one.place, f"{cause}. {settle}")

    def _fill(self, start: int, end: int, day: Day, note: Note) -> list[tuple[int, int, float]]:
        index = bisect_left(self._sorted, end, key=lambda entry: entry[0].start)
        before = self._sorted[index - 1][0] if index else None
        after = self._sorted[index][0] if index < len(self._sorted) else None
        rule, gap = self.settings.gaps, f"from {day.spelled(start)} to {day.spelled(end)}"
        if rule == "zero":
            pieces = [(start, end, 0.0)]
        elif rule == "previous" and before:
            pieces = [(start, end, before.rate)]
        elif rule == "interpolate" and before and after:
            origin = (before.start + before.end) / 2
            slope = (after.rate - before.rate) / ((after.start + after.end) / 2 - origin)
            edges = [start, *(edge for edge in day.slots if start < edge < end), end]
            pieces = [
                (a, b, before.rate + slope * ((a + b) / 2 - origin)) for a, b in pairwise(edges)
            ]
        else:
            near = before or after
            possible = ["interpolate"] * bool(before and after) + ["previous"] * bool(before)
            place = f"{'after' if before else 'before'} {near.place if near else ''}"
            settle = self.advice.for_gap(
                f"Set gaps (--gaps) to {' or '.join([*possible, 'zero'])}; zero is right only if "
                "nothing flows then, as for PV at night",
                at_edge=not (before and after) and start not in self.blanks,
                minutes=(end - start) / 60,
            )
            raise fault(
                f"row {self.blanks[start]}" if start in self.blanks else place,
                f"there is a gap: values are missing {gap}. {settle}",
            )
        note(f"filled the gap {gap} ({rule})")
        return pieces
