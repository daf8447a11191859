"""Which columns of a table tell the time that each row is for."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from gridballast.formats.faults import fault, listed, quoted
from gridballast.formats.series.zones import OFFSET_KEY, OFFSETS_H, ZONE_KEY, as_offset, stated_zone
from gridballast.formats.tables.cells import Row
from gridballast.formats.tables.stamps import (
    ABOUT_THE_RECORD,
    PERIOD_MINUTES,
    is_clock,
    parse_span,
    period_number,
    spaced_range,
)
from gridballast.formats.tables.table import Table, squeezed, words
from gridballast.formats.tables.units import unit_in

_ENDS = {"end", "ending", "to", "until", "till", "stop", "stopped", "ended", "finish", "he"}
_ENDS |= {"bis", "ende", "fin", "fine", "tot", "eind", "hasta", "slut", "til", "done", "finished"}
_END_WORDS = re.compile(
    r"^(end|eind|slut|stop)(dat|ti|zeit)|(period|intervall?|hour|time)_?end|"
    r"disconnect|unplug|depart"
)
_START_WORDS = re.compile(r"start|begin|^from|from$|^von|^van|début|inicio")
_DELIVERY_WORDS = re.compile(r"deliver|valid|target|effective|interval|period|settlement|mtu")
_HOURS = {"hour", "hr", "he", "stunde", "heure", "hora", "ora", "uur", "godzina", "hodina"}
_PERIODS = re.compile(
    r"period|slot|interval|quarter|block|position|^(sp|tp|isp|ptu|mtu|qh)$|時刻|コマ|时段"
)
_NO_PERIODS = {"id", "day", "week", "meter", "station", "site", "node", "bus", "zone", "unit"}


@dataclass(frozen=True)
class TimeColumn:
    """A column of dates, with those that hold its time of day and its zone, if they are apart."""

    date: int
    clock: int | None = None
    hour: int | None = None
    """Counted from 0."""
    minute: int | None = None
    period: int | None = None
    """A number for each part of the day."""
    part: int | None = None
    """A number for each part of a period that is an hour."""
    zone: int | None = None

    def indices(self) -> set[int]:
        """Of all the columns."""
        return {n for n in vars(self).values() if n is not None}

    def name(self, table: Table) -> str:
        """The names of the columns, joined."""
        return " ".join(table.names[n] for n in sorted(self.indices() - {self.zone}))

    def text(self, row: Row) -> str:
        """A row's stamp. A period's number is not part of it."""
        text = row.at(self.date)
        if self.clock is not None or self.hour is not None:
            text = _MIDNIGHT.sub("", text)
        elif self.period is not None:
            # Databases write a market's day as its midnight in UTC, wherever the market is.
            text = _MIDNIGHT.sub("", text.removesuffix("Z"))
        if self.clock is not None:
            clock = row.at(self.clock)
            text = f"{text} {clock.zfill(4) if clock.isdigit() else spaced_range(clock) or '?'}"
        elif self.hour is not None:
            minute = "0" if self.minute is None else row.at(self.minute).removesuffix(".0")
            text = f"{text} {row.at(self.hour).removesuffix('.0')}:{minute:0>2}"
        return text if self.zone is None else f"{text} {as_offset(row.at(self.zone))}".strip()


_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def is_end(name: str) -> bool:
    """Whether a column's name says that its times are ends."""
    own = words(re.sub(r"(?i)\b(local|relative|\w+ed) to\b", "", name))
    return bool(_ENDS & set(own) or _END_WORDS.search("".join(own)))


def is_start(name: str) -> bool:
    """Whether a column's name says that its times are starts."""
    return bool(_START_WORDS.search(squeezed(name)))


def is_delivery(name: str) -> bool:
    """Whether a column's name says that its times are those that the values are for."""
    return bool(re.search("deliver|valid|target|liefer", squeezed(name)))


def is_about_the_record(name: str) -> bool:
    """Whether a column holds when a value was published or stored."""
    return bool(ABOUT_THE_RECORD.search(squeezed(name)))


def is_hour(name: str) -> bool:
    """Whether a column's name is that of the hour of the day."""
    own = words(name)
    return bool(_HOURS & set(own)) and len(own) <= 3 and "per" not in own and not unit_in(name)


def _numbers(table: Table, column: int) -> set[int]:
    """A column's numbers, if all its cells could number a part of the day."""
    if any(period_number(cell) is None for cell in table.filled(column)):
        return set()
    cells = {row.at(column) for row in table.rows}
    return {number for cell in cells if (number := period_number(cell)) is not None}


def _is_clock_column(table: Table, column: int) -> bool:
    name, cells = table.names[column], table.filled(column)
    if "duration" in name.lower():
        return False
    # 0030, or 30 once a spreadsheet has saved it
    compact = all(re.fullmatch(r"(([01]?\d|2[0-4])?[0-5])?[05]", cell) for cell in cells)
    if compact and ("time" in words(name) or is_hour(name)) and any(int(c) > 300 for c in cells):
        return True
    return _mostly([is_clock(cell) for cell in cells])


def _numbered(table: Table, column: TimeColumn) -> TimeColumn:
    """A column of dates with the hour, or the number of the period, that stands beside it."""
    numbers = {n: found for n in range(len(table.names)) if (found := _numbers(table, n))}
    hours = [n for n, own in numbers.items() if is_hour(table.names[n]) and max(own) <= 25]
    named = [
        n
        for n, own in numbers.items()
        if _PERIODS.search(squeezed(table.names[n])) and len(own) > 1 and n not in hours
    ]
    whole = [
        n
        for n, own in numbers.items()
        if len(own) in PERIOD_MINUTES and min(own) <= 1 and max(own) - min(own) + 1 == len(own)
        if not unit_in(table.names[n]) and not _NO_PERIODS & set(words(table.names[n]))
    ]
    finer = [n for n in named if n in whole and len(numbers[n]) > 25]
    if hours and not finer:
        minute = next((n for n in numbers if squeezed(table.names[n]) in ("minute", "min")), None)
        parts = [n for n in named if min(numbers[n]) == 1 and max(numbers[n]) in (2, 4, 6, 12)]
        if parts or (minute is None and min(numbers[hours[0]]) > 0 and max(numbers[hours[0]]) > 22):
            return replace(column, period=hours[0], part=next(iter(parts), None))
        return replace(column, hour=hours[0], minute=minute)
    dates = {row.at(column.date) for row in table.rows}
    periods = finer or [n for n in named if n in whole] or named or whole
    if periods and len(table.rows) > 2 * len(dates):
        return replace(column, period=periods[0])
    return column


def _names_hours(table: Table, clock: int) -> bool:
    """Whether 01:00 to 24:00 only name the hours, and so repeat as their numbers do."""
    cells = {row.at(clock) for row in table.rows}
    is_ending = is_hour(table.names[clock]) and is_end(table.names[clock])
    return is_ending and cells == {f"{hour:02}:00" for hour in range(1, 25)}


def _with_time_of_day(
    table: Table, date: int, clocks: list[int], earlier: list[TimeColumn]
) -> TimeColumn:
    """A column of dates with the next clock, or else the last before it, or a period's number."""

    def alike(test: Callable[[str], object], columns: list[int]) -> list[int]:
        own = bool(test(table.names[date]))
        return [n for n in columns if bool(test(table.names[n])) == own] or columns

    clocks = alike(is_end, clocks)
    before = alike(re.compile("(?i)utc|gmt").search, clocks)[-1:]
    clock = next(iter([n for n in clocks if n > date] or before), None)
    if clock is None or any(clock == other.clock for other in earlier):
        numbered = _numbered(table, TimeColumn(date))
        if clock is None or numbered.period is not None:
            return numbered
    return TimeColumn(date, period=clock) if _names_hours(table, clock) else TimeColumn(date, clock)


def _zone_column(table: Table, after: int) -> int | None:
    """The column of each row's zone: the one after the time, or one that is named so."""
    for column, name in enumerate(table.names):
        cells = table.filled(column) if re.fullmatch(OFFSET_KEY, name, re.I) else []
        if _mostly([as_offset(cell) != cell for cell in cells]):
            return column
    named = [n for n, name in enumerate(table.names) if re.fullmatch(ZONE_KEY, name, re.I)]
    for column in [*range(after, len(table.names))[:1], *named]:
        is_offset = column in named or "offset" in table.names[column].lower()
        cells = table.filled(column)
        # WEST is Lisbon's summer time, but more often a region.
        if not is_offset and "time" not in words(table.names[column]) and "WET" not in cells:
            cells = ["" if cell.upper() == "WEST" else cell for cell in cells]
        if _mostly(
            [c.upper() in OFFSETS_H or c == "IST" or (is_offset and ":" in c) for c in cells]
        ):
            return column
    return None


def time_columns(table: Table) -> list[TimeColumn]:
    """Every time that the rows give."""
    cells = [table.filled(index) for index in range(len(table.names))]
    clocks = [index for index in range(len(cells)) if _is_clock_column(table, index)]
    found: list[TimeColumn] = []
    for index, texts in enumerate(cells):
        spans = [parse_span(text) for text in texts]
        if not _mostly([span is not None for span in spans]):
            continue
        starts, column = [span.start for span in spans if span], TimeColumn(index)
        if not any(start.seconds for start in starts):
            column = _with_time_of_day(table, index, clocks, found)
        if not any(start.zone for start in starts):
            column = replace(column, zone=_zone_column(table, max(index, column.clock or 0) + 1))
        found.append(column)
    # One date may serve a time from and a time until.
    spare = [n for n in clocks if is_end(table.names[n]) and all(n != c.clock for c in found)]
    dates = [column.date for column in found if column.clock is not None]
    return found + [TimeColumn(date, clock) for date in dates[:1] for clock in spare[:1]]


def choose(
    table: Table, found: list[TimeColumn], wanted: str | None, *, events: bool
) -> TimeColumn:
    """The column that is named, or else the one that holds the time of delivery."""
    if wanted is not None:
        index = table.column(wanted, "time_column")
        for column in found:
            if index in column.indices():
                return column
        raise fault("time_column", f"{quoted(table.names[index])} holds no dates")
    if not found:
        raise fault("", "no column holds dates in most of its rows")
    rows = table.rows[:1000] + table.sample
    distinct = {c: len({tuple(map(row.at, c.indices())) for row in rows}) for c in found}

    def rank(column: TimeColumn) -> tuple[bool, ...]:
        name, spans = column.name(table), [parse_span(column.text(row)) for row in table.sample]
        seconds = [span.start.seconds for span in spans if span]
        zone = stated_zone(table, name, column.date)
        is_absolute = any(span and span.start.zone for span in spans) or str(zone) == "UTC"
        return (
            column.period is not None or _mostly([second is not None for second in seconds]),
            # Many rows are published at one time, and at an odd second.
            events or 2 * distinct[column] > max(distinct.values()),
            not is_about_the_record(name),
            events or _mostly([not (second or 0) % 60 for second in seconds]),
            not events and (is_absolute or is_start(name)),
            not is_end(name),
            all(spans),
            is_absolute,
            zone is not None,
            bool(is_start(name) or _DELIVERY_WORDS.search(squeezed(name))),
        )

    ranks = [rank(column) for column in found]
    best = [column for column, own in zip(found, ranks, strict=True) if own == max(ranks)]
    if len({tuple(column.text(row) for row in table.sample) for column in best}) > 1:
        names = listed(table.names[column.date] for column in best)
        raise fault("", f"has several times. Set time_column (--time-column) to one of {names}")
    return best[0]
