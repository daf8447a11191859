"""What the clock reads in each row of a table, and in which zone."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo
from operator import itemgetter
from typing import Literal, NamedTuple

from gridballast.formats.faults import Caution, Detail, Note, fault, quoted
from gridballast.formats.series import zones
from gridballast.formats.series.periods import period_starts
from gridballast.formats.series.swapped_dates import swapped_dates
from gridballast.formats.series.time_columns import (
    TimeColumn,
    choose,
    is_delivery,
    is_end,
    is_start,
    time_columns,
)
from gridballast.formats.tables.cells import cells_at
from gridballast.formats.tables.layouts import TYPICAL_DATE
from gridballast.formats.tables.settings import TableSettings, zone_of
from gridballast.formats.tables.stamps import (
    DAY_S,
    Span,
    Stamp,
    date_order,
    parse_span,
    spaced_range,
    wall_time,
)
from gridballast.formats.tables.table import Table

ZoneSource = Literal["stamps", "file", "abbreviation", "setting", "site"]


class Reading(NamedTuple):
    """What a clock showed, and the offset if the stamp itself gives one."""

    wall: datetime
    offset: tzinfo | None


@dataclass(frozen=True)
class Times:
    """The time of every row of a table."""

    starts: list[Reading]
    ends: list[Reading | None]
    zone: tzinfo
    """For the readings that have no offset."""
    zone_source: ZoneSource
    marks_end: bool
    """The file says that its stamps are the ends of their intervals."""
    period_s: int | None
    """How long each row lasts, where rows are numbered."""
    column: TimeColumn
    found: list[TimeColumn]

    @property
    def columns(self) -> set[int]:
        """All that hold a time, or a part of one."""
        return set().union(*(column.indices() for column in self.found))


def instants(reading: Reading, zone: tzinfo) -> tuple[int, int]:
    """A reading's Unix time before and after a clock change. In a skipped hour they descend."""
    local = reading.wall.replace(tzinfo=reading.offset or zone)
    return int(local.timestamp()), int(local.replace(fold=1).timestamp())


def _spans(table: Table, column: TimeColumn) -> tuple[list[str], list[Span | None]]:
    alone = column.indices() == {column.date}
    texts = cells_at(table.rows, column.date) if alone else list(map(column.text, table.rows))
    spans = list(map(parse_span, texts))
    # An offset takes two values at most, so in 00:00-01:00, 01:00-02:00, ... it is an end.
    if len({span.start.zone for span in spans if span and "-" in (span.start.zone or "")}) > 2:
        spans = [parse_span(spaced_range(text)) for text in texts]
    return texts, spans


def _with_closing_midnights(stamps: list[Stamp]) -> list[Stamp]:
    """Where a date's rows run from 00:30 to 23:30 and then 00:00 or 23:59, that is its 24:00."""
    firsts: dict[object, int] = {}
    mended, before = [], stamps[0]
    for stamp in stamps:
        first = firsts.setdefault(stamp.parts, stamp.seconds or 0)
        is_next = before.parts == stamp.parts and (before.seconds or 0) + first == DAY_S
        if stamp.seconds in (0, DAY_S - 60, DAY_S - 1) and 0 < first <= 3600 and is_next:
            mended.append(stamp._replace(seconds=DAY_S))
        else:
            mended.append(before := stamp)
    return mended


def _from_last_moments(stamps: list[Stamp]) -> list[Stamp] | None:
    """Stamps such as 00:14, 00:29 or 00:59:59 as the ends that they fall just short of."""
    clocks = {stamp.seconds or 0 for stamp in stamps}
    for short, step in ((1, 300), (60, 900)):
        if len(clocks) > 6 and all((clock + short) % step == 0 for clock in clocks):
            return [stamp._replace(seconds=(stamp.seconds or 0) + short) for stamp in stamps]
    return None


def _order_hint(name: str) -> str | None:
    # ENTSO-E, whose column is the MTU, always writes the day first.
    if re.search(r"dd.?mm|^mtu\b", name, re.I):
        return "dmy"
    return "mdy" if re.search(r"mm.?dd.?yy", name, re.I) else None


def _zone(
    table: Table, column: TimeColumn, settings: TableSettings, site: tzinfo, note: Note
) -> tuple[tzinfo, ZoneSource]:
    name = column.name(table)
    said, stated = f"times are from {quoted(name)}", zones.stated_zone(table, name, column.date)
    source: ZoneSource
    if settings.timezone and (stated is None or settings.time_column):
        zone, source = zone_of(settings.timezone), "setting"
        note(Detail(f"{said}, in {zone}, as set"))
    elif stated:
        zone, source = stated, "file"
        note(Detail(f"{said}, in {zone}, as the file says"))
        if settings.timezone and str(zone_of(settings.timezone)) != str(zone):
            overrule = "To overrule the file, set time_column (--time-column) too"
            note(f"{said}, in {zone} as the file says, and not {settings.timezone}. {overrule}")
    elif short := zones.abbreviated_zone(table, name, column.date, site):
        zone, source = short, "abbreviation"
        note(f"{said}, in {zone}, as the file's name for its zone suggests")
    else:
        zone, source = site, "site"
        if TYPICAL_DATE not in name:
            settle = "If not, set timezone (--file-timezone)"
            note(f"{said}, which states no zone, and are taken to be in {zone}. {settle}")
    if TYPICAL_DATE in name:
        summer = max(zone.utcoffset(datetime(2025, n, 1)) or timedelta() for n in (1, 7))
        zone, is_assumed, source = zones.standard_time(zone), source == "site", "file"
        said = f"the dates have no year, so they serve for any, on standard time ({zone}) all year"
        # Simulations give a whole year. A part of one may as well be from a real clock.
        if is_assumed and len(table.rows) < 8760 and timezone(summer) != zone:
            settle = (
                f"If they are on summer time, set timezone (--file-timezone {timezone(summer)})"
            )
            said = Caution(f"{said}. {settle}")
        note(said)
    return zone, source


def read_times(
    table: Table, settings: TableSettings, site_zone: tzinfo, note: Note, *, events: bool = False
) -> Times:
    """The time of each row. For `events`, a column of end times is not looked at."""
    found = time_columns(table)
    column = choose(table, found, settings.time_column, events=events)
    name, numbers = column.name(table), list(map(itemgetter(0), table.rows))
    texts, spans = _spans(table, column)
    if None in spans:
        at = spans.index(None)
        raise fault(f"row {numbers[at]}", f"{quoted(texts[at])} is not a date and time")
    stamps = [span.start for span in spans if span]
    has_no_end = not events and len(found) == 1 and not any(span and span.end for span in spans)
    rounded = _from_last_moments(stamps) if has_no_end and not is_start(name) else None
    if rounded:
        note(f"stamps such as {quoted(texts[0])} are taken as the last moments of their intervals")
    stamps = stamps if events else rounded or _with_closing_midnights(stamps)
    order = settings.date_order or date_order(
        zip(numbers, texts, stamps, strict=True), _order_hint(name), note
    )
    source: ZoneSource = "stamps"
    if all(stamp.zone for stamp in stamps):
        note(Detail(f"times are from {quoted(name)}, each with its own offset"))
        zone = zone_of(settings.timezone or site_zone)
    else:
        zone, source = _zone(table, column, settings, site_zone, note)
    offsets: dict[tuple[str, object], tzinfo | None] = {}

    def reading(row: int, text: str, stamp: Stamp) -> Reading:
        wall = wall_time(stamp, order)
        if wall is None:
            raise fault(f"row {row}", f"{quoted(text)} is not a valid date and time")
        if not stamp.zone:
            return tuple.__new__(Reading, (wall, None))  # twice as quick as Reading(...)
        if (key := (stamp.zone, stamp.parts)) not in offsets or offsets[key] is None:
            offsets[key] = zones.offset_of(stamp.zone, wall, zone)
        if offsets[key] is None:
            cause = f"the zone in {quoted(text)} is not known"
            raise fault(f"row {row}", f"{cause}. Set the file's timezone (--file-timezone)")
        return Reading(wall, offsets[key])

    starts = list(map(reading, numbers, texts, stamps))
    closing, twin = [span and span.end for span in spans], False
    if not events and not any(closing) and not is_end(name):
        closing, twin = _ends(table, found, column, starts, zone, order)
    ends: list[Reading | None] = [None] * len(starts)
    for at, end in enumerate(() if events else closing):
        if end and end.parts is None:
            end = end._replace(parts=stamps[at].parts, mark=stamps[at].mark)
        ends[at] = end and reading(numbers[at], texts[at], end)
    if not settings.date_order:
        _mend_swaps(starts, ends, note)
    period_s = None
    if column.period is not None:
        minutes = getattr(settings, "interval_minutes", None)
        days = [start.wall for start in starts]
        begins, period_s = period_starts(table, column, days, zone, minutes, note)
        starts = [
            Reading(wall, fixed or day.offset)
            for (wall, fixed), day in zip(begins, starts, strict=True)
        ]
    seconds = {stamp.seconds for stamp in ([] if events else stamps)}
    says_end = is_end(name) or twin or bool(rounded) or (DAY_S in seconds and 0 not in seconds)
    if not (events or settings.time_column):
        _check_delivery(table, found, column, instants(starts[0], zone)[0], site_zone, order, note)
    marks_end = says_end and not any(ends) and not period_s
    return Times(starts, ends, zone, source, marks_end, period_s, column, found)


def _check_delivery(
    table: Table,
    found: list[TimeColumn],
    chosen: TimeColumn,
    first: int,
    site: tzinfo,
    order: str,
    note: Note,
) -> None:
    """A column in UTC is preferred, as the same time more surely told. It may be another time."""
    for column in found:
        name, span = column.name(table), parse_span(column.text(table.rows[0]))
        if not is_delivery(name) or is_delivery(chosen.name(table)) or is_end(name):
            continue
        if span and span.start.seconds is not None and (wall := wall_time(span.start, order)):
            own = zones.offset_of(span.start.zone, wall, site) if span.start.zone else None
            reading = Reading(wall, own or zones.stated_zone(table, name, column.date))
            is_varied = len({column.text(row) for row in table.rows[:1000]}) > 20
            if is_varied and (hours := abs(instants(reading, site)[0] - first) / 3600) > 2:
                other = quoted(table.names[column.date])
                cause = (
                    f"{other} is {hours:g} hours from {quoted(chosen.name(table))}, which is read"
                )
                note(Caution(f"{cause}. If it is meant, set time_column (--time-column {other})"))


def _ends(
    table: Table,
    found: list[TimeColumn],
    start: TimeColumn,
    starts: list[Reading],
    zone: tzinfo,
    order: str,
) -> tuple[list[Stamp | None], bool]:
    """Each row's end from a column of ends, and whether one has the very times of `start`."""

    def zone_of_column(column: TimeColumn) -> tzinfo | None:
        return zones.stated_zone(table, column.name(table), column.date)

    ends = [c for c in found if c != start and c.period is None and is_end(c.name(table))]
    for column in ends:
        span = parse_span(column.text(table.rows[0]))
        if span and span.start.seconds is not None and (wall := wall_time(span.start, order)):
            own = zones.offset_of(span.start.zone, wall, zone) if span.start.zone else None
            end = Reading(wall, own or zone_of_column(column))
            if instants(end, zone) == instants(starts[0], zone):
                return [], True
    ends = [column for column in ends if zone_of_column(column) == zone_of_column(start)]
    # The end of a query or of a contract is the same in every row.
    if len({start.text(row) for row in table.sample}) > 2:
        ends = [column for column in ends if len({column.text(row) for row in table.sample}) > 1]
    if len(ends) != 1 or start.period is not None:
        return [], False
    return [span and span.start for span in _spans(table, ends[0])[1]], False


def _mend_swaps(starts: list[Reading], ends: list[Reading | None], note: Note) -> None:
    swaps = swapped_dates([start.wall.date() for start in starts], note)

    def mended(one: Reading) -> Reading:
        day: date = swaps.get(one.wall.date(), one.wall.date())
        return Reading(datetime.combine(day, one.wall.time()), one.offset)

    if swaps:
        starts[:], ends[:] = map(mended, starts), [end and mended(end) for end in ends]
