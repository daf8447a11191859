"""The likeliest cause of a gap or of a repeated time, and the setting that mends it.

Filling a gap or dropping a repeat always gives values, so it is advised only if nothing suggests
that the times were misread.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from difflib import SequenceMatcher
from functools import cached_property

from gridballast.formats.faults import listed, quoted
from gridballast.formats.series.columns import series_labels
from gridballast.formats.series.time_columns import is_about_the_record, is_end
from gridballast.formats.series.times import Times
from gridballast.formats.tables.cells import Row
from gridballast.formats.tables.stamps import parse_span, wall_time
from gridballast.formats.tables.table import Table

NO_TIME_OF_DAY = (
    "No time of day was found beside the dates. Give each row a time such as 13:30, or the number "
    "of its period in a column named Period"
)
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Advice:
    """What a table's other columns, and the period that it covers, suggest."""

    table: Table
    times: Times
    site: tzinfo
    step: timedelta
    """The usual length of a row."""
    marks_end: bool
    is_total: bool

    @cached_property
    def _extent(self) -> tuple[datetime, datetime]:
        """On the file's clock, from the start of its first row to the end of its last."""
        walls = [reading.wall for reading in self.times.starts]
        return min(walls) - self.step * self.marks_end, max(walls) + self.step * (
            not self.marks_end
        )

    def other_zone(self) -> tzinfo | None:
        """The zone in which stamps that state none would cover the site's days exactly."""
        first, last = self._extent
        if self.times.zone_source != "site" or last - first < _DAY - timedelta(hours=1):
            return None
        for shift in dict.fromkeys([timedelta(), self.step * (self.step < timedelta(hours=1))]):
            local = [(t - shift).replace(tzinfo=UTC).astimezone(self.site) for t in (first, last)]
            if all(t.time() == time() for t in local) and any(t.utcoffset() for t in local):
                return UTC
        late = first - datetime.combine((first + _DAY / 2).date(), time())
        own = self.site.utcoffset(first) or timedelta()
        is_whole = first.time() == last.time() and not first.minute
        if is_whole and late != own and timedelta() < abs(late) <= timedelta(hours=3):
            return timezone(own + late)
        return None

    def wrong_zone(self) -> str:
        """The advice for `other_zone`."""
        return (
            f"The stamps run from {self._extent[0]:%H:%M} to {self._extent[1]:%H:%M}, which are "
            f"whole days in {self.site} if they are in {self.other_zone()}. Set the file's "
            f"timezone (--file-timezone {self.other_zone()})"
        )

    def for_gap(self, fill: str, *, at_edge: bool, minutes: float) -> str:
        """`fill` is the advice to fill it. `at_edge`, it lies before or after all the rows."""
        first, last = self._extent
        if at_edge and self.other_zone():
            return self.wrong_zone()
        begins_late = first - datetime.combine(first.date(), time()) == self.step
        is_one_row = at_edge and timedelta(minutes=minutes) == self.step and last.time() != time()
        if is_one_row and begins_late and not self.marks_end and not any(self.times.ends):
            return (
                f"The first stamp is {first:%H:%M}, so stamps seem to mark the ends of their "
                "intervals. Set stamps (--stamps end)"
            )
        if other_label := self._other_label():
            return other_label
        if not at_edge:
            return fill
        if self.is_total:
            cause = "A running total needs a reading at both midnights: give a longer period"
        elif first.time() == last.time() == time() and self.times.zone_source != "site":
            cause = (
                f"The file covers whole days of its own zone, and not of {self.site}: give the "
                "file of the neighbouring day too"
            )
        else:
            cause = "The file covers only a part of the day: give a longer period"
        return f"{cause}. Only if there is none, s{fill[1:]}"

    def _other_label(self) -> str | None:
        """A label that `where` left out, whose rows stand at times that the kept rows lack."""
        table, columns = self.table, sorted(self.times.column.indices())
        kept = {tuple(map(row.at, columns)) for row in table.rows}
        for column, rows in table.left_out:
            clashing = {row.at(column) for row in rows if tuple(map(row.at, columns)) in kept}
            own = table.rows[0].at(column)
            if labels := sorted({row.at(column) for row in rows} - clashing):
                label = max(labels, key=lambda text: SequenceMatcher(None, own, text).ratio())
                choice = quoted(f"{table.names[column]}={label}")
                return f"Other times are under another label. Add it to where (--where {choice})"
        return None

    def other_times(self) -> str:
        """For a day that is not covered: the other columns that could be meant."""
        names = [
            self.table.names[column.date]
            for column in self.times.found
            if column.date != self.times.column.date
            and not (is_end(name := column.name(self.table)) or is_about_the_record(name))
        ]
        own = quoted(self.times.column.name(self.table))
        return f", by {own}. For another, set time_column to one of {listed(names)}" * bool(names)

    def for_repeat(self, earlier: Row, later: Row, *, alike: bool) -> str:
        """Two rows, in the file's order, have one time. `alike`, they are equally long too."""
        table, column = self.table, self.times.column
        others = [
            other
            for other in self.times.found
            if other != column and other.text(earlier) != other.text(later)
        ]
        records = [other for other in others if is_about_the_record(other.name(table))]
        ends = [other for other in others if is_end(other.name(table))]
        if delivery := [other for other in others if other not in records and other not in ends]:
            if is_about_the_record(column.name(table)) or self._has_more_times(delivery[0].date):
                names = listed(table.names[other.date] for other in delivery[:1])
                return f"The rows differ in another time. Set time_column (--time-column {names})"
            records += delivery
        unread = self.unread_time_of_day()
        for label in series_labels(table, self.times.columns):
            own, other_label = earlier.at(label), later.at(label)
            # Labels such as `0-15 min` are a time of day that was not understood.
            if own != other_label and not (unread and own[:1].isdigit()):
                choice = quoted(f"{table.names[label]}={own}")
                return (
                    f"Set where (--where {choice}, or {quoted(other_label)}) to pick a series; "
                    "repeated_rows is only for revisions of one series"
                )
        if not alike:
            return "Their intervals differ, so remove one of them"
        if unread:
            return unread
        for record in records:
            spans = [parse_span(record.text(row)) for row in (earlier, later)]
            first, second = (span and wall_time(span.start, "dmy") for span in spans)
            if first and second:
                return (
                    f"They differ in {quoted(record.name(table))}. For the newer, set "
                    f"repeated_rows (--repeated-rows {'last' if second > first else 'first'})"
                )
        return "Set repeated_rows (--repeated-rows) to first or last"

    def _has_more_times(self, column: int) -> bool:
        return len({row.at(column) for row in self.table.rows}) > len(set(self.times.starts))

    def unread_time_of_day(self) -> str | None:
        """Why many rows share each time, if the stamps lack a part."""
        walls = {reading.wall for reading in self.times.starts}
        if len(self.table.rows) >= 20 * len(walls) and all(w.time() == time() for w in walls):
            return NO_TIME_OF_DAY
        hours = {wall.hour for wall in walls}
        if hours == set(range(1, 13)) and len(self.table.rows) >= 1.9 * len(walls):
            return "The times seem to be on a 12-hour clock. Save them with AM and PM"
        return None
