"""Periods that are numbered through the day, such as 1 to 48, in place of a time."""

from collections import defaultdict
from datetime import datetime, timedelta, timezone, tzinfo

from gridballast.formats.faults import Detail, Note, fault, quoted
from gridballast.formats.series.time_columns import TimeColumn, is_hour
from gridballast.formats.series.zones import day_length
from gridballast.formats.tables.stamps import PERIOD_MINUTES, period_number
from gridballast.formats.tables.table import Table

_DAY = timedelta(days=1)


def _numbers(table: Table, column: int) -> list[int]:
    """Counted from 1."""
    found = [period_number(row.at(column).removesuffix(":00")) for row in table.rows]
    if None in found:
        row = table.rows[found.index(None)]
        raise fault(f"row {row.number}", f"{quoted(row.at(column))} is no period's number")
    shift = 0 in found
    return [(number or 0) + shift for number in found]


def period_starts(
    table: Table,
    column: TimeColumn,
    days: list[datetime],
    zone: tzinfo,
    minutes: int | None,
    note: Note,
) -> tuple[list[tuple[datetime, tzinfo | None]], int]:
    """Each row's start, with an offset if that is not the zone's, and the periods' seconds."""
    assert column.period is not None
    name, numbers = table.names[column.period], _numbers(table, column.period)
    if column.part is not None:
        count = max(parts := _numbers(table, column.part))
        numbers = [(hour - 1) * count + part for hour, part in zip(numbers, parts, strict=True)]
        minutes = 60 // count
    elif is_hour(name) and max(numbers) <= 25:
        minutes = 60
    minutes = minutes or PERIOD_MINUTES.get(max(numbers))
    if minutes is None or max(numbers) * minutes > 25 * 60:
        cause = f"{quoted(name)} counts to {max(numbers)}, which is no whole day of periods"
        raise fault("", f"{cause}. Set interval_minutes (--interval-minutes) to their length")
    note(Detail(f"{quoted(name)} numbers periods of {minutes} minutes from midnight"))
    step, listed = timedelta(minutes=minutes), defaultdict[datetime, dict[int, None]](dict)
    for day, number in zip(days, numbers, strict=True):
        listed[day][number] = None
    starts = {day: _day(day, list(own), step, zone) for day, own in listed.items()}
    return [starts[day][n] for day, n in zip(days, numbers, strict=True)], 60 * minutes


def _day(
    midnight: datetime, numbers: list[int], step: timedelta, zone: tzinfo
) -> dict[int, tuple[datetime, tzinfo | None]]:
    """When clocks change, most markets count on, and some name each period by the clock."""
    length, last = day_length(midnight.date(), zone), max(numbers)
    if last * step > max(length, _DAY):
        cause = f"{midnight.date()} has {last} periods, which is too many in {zone}"
        raise fault("", f"{cause}. Set the file's timezone (--file-timezone)")
    is_whole = len(numbers) * step == length
    if length == _DAY or (last * step == _DAY and not is_whole):
        return {number: (midnight + (number - 1) * step, None) for number in numbers}
    # The repeated hour may be number 25, and stand in its place.
    by_clock = [number for number in numbers if number * step <= _DAY]
    order = numbers if by_clock == sorted(by_clock) else sorted(numbers)
    offset = timezone(zone.utcoffset(midnight) or timedelta())
    return {
        number: (midnight + (place if is_whole else number - 1) * step, offset)
        for place, number in enumerate(order)
    }
