"""Whether a stamp marks the start or the end of its interval."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo
from heapq import nsmallest

from gridballast.formats.faults import Caution, Detail, Note, fault
from gridballast.formats.series.time_columns import is_start
from gridballast.formats.series.times import Reading, Times, instants
from gridballast.formats.tables.stamps import is_clock, period_number, spaced_range
from gridballast.formats.tables.table import Table

_SAYS_END = re.compile(
    # Not `for the period ending 31 July`.
    r"(?<!billing )((period|interval|hour)s?[ -]ending|end of (the |each )?(\S+ )?(period|interval|"
    r"hour))(?!\w*[ :,]+(on )?(\w+ )?\d)|ende de[sr] (\w*intervall|\w*periode|viertelstunde)|"
    r"fin d(e |e la |e l'|')(période|intervalle|pas)",
    re.I,
)


def _end_own_periods(table: Table, times: Times, site: tzinfo) -> bool:
    """Whether the stamp 00:30 stands beside the range `00:00 - 00:30`, or beside period 1.

    Periods of an hour tell nothing, since their starts look the same in the next zone.
    """
    numbered = [n for n, name in enumerate(table.names) if name.lower().endswith("period")]
    lengths = set[float]()
    for row, start in zip(table.rows[:3], times.starts, strict=False):
        local = datetime.fromtimestamp(instants(start, times.zone)[0], site)
        ranges = [spaced_range(cell) for cell in row.cells[:100] if is_clock(cell)]
        if own := re.search(rf":(\d\d) - {start.wall:%H:%M}", " ".join(ranges)):
            lengths.add((start.wall.minute - int(own[1])) % 60)
        elif numbered and (number := period_number(row.at(numbered[0]))):
            lengths.add(((60 * local.hour + local.minute) or 1440) / number)
        else:
            return False
    return len(table.rows) > 2 and len(lengths) == 1 and lengths <= {5, 10, 15, 30}


def stamps_mark_ends(
    table: Table, times: Times, given: str | None, site: tzinfo, note: Note
) -> bool:
    """As set, as the file says, or as the first and last stamps show."""
    if times.period_s:
        return False
    is_open = not (given or any(times.ends) or is_start(times.column.name(table)))
    is_said = is_open and (_SAYS_END.search(table.remarks) or _end_own_periods(table, times, site))
    if given == "end" or is_said or (times.marks_end and not given):
        note(Detail("each stamp is the end of its interval"))
        return True
    walls = {reading.wall: reading for reading in times.starts}
    if not is_open or len(walls) < 20:
        return False
    first, second = (walls[wall] for wall in nsmallest(2, walls))
    last, step = walls[max(walls)], second.wall - first.wall

    def is_midnight(reading: Reading, back: timedelta, zone: tzinfo | None) -> bool:
        instant = instants(reading, times.zone)[0] - back.total_seconds()
        return (
            datetime.fromtimestamp(instant, zone) if zone else reading.wall - back
        ).time() == time()

    none, run = timedelta(), f"the stamps run from {first.wall:%H:%M} to {last.wall:%H:%M}"
    if step > timedelta(hours=1) or any(is_midnight(first, none, z) for z in (None, site)):
        return False
    clocks = [None, site] if step < timedelta(hours=1) else [None]
    is_whole = any(is_midnight(first, step, z) and is_midnight(last, none, z) for z in clocks)
    if not is_whole:
        # A download up to the present has only its first stamp to go by.
        if not is_midnight(first, step, None) or is_midnight(last, -step, None):
            return False
        if step == timedelta(hours=1):
            note(f"{run}, and are taken as starts. If they are ends, set stamps (--stamps end)")
            return False
    if is_midnight(first, none, UTC):
        note(f"{run}, and are taken as starts of a UTC day. Else set stamps (--stamps end)")
        return False
    if step < timedelta(hours=1):
        said = f"{run}, so each is taken as its interval's end. If not, set stamps (--stamps start)"
        note(said if is_whole else Caution(said))
        return True
    # With hourly rows, another zone would look just the same.
    raise fault(
        f"row {table.rows[times.starts.index(first)].number}",
        f"{run}, which as starts leaves a gap in the first hour. They seem to mark the ends of "
        "their intervals: set stamps (--stamps end), or to start if they do not",
    )


def seconds_into_interval(times: Times, given: str | None, note: Note) -> int:
    """Half a step if stamps mark the middles of their intervals, as 00:30 to 23:30 do. Else 0."""
    walls = sorted({reading.wall for reading in times.starts})
    if given or times.marks_end or any(times.ends) or len(walls) < 20:
        return 0
    half = (walls[1] - walls[0]) / 2
    is_whole = (walls[0] - half).time() == (walls[-1] + half).time() == time()
    if not is_whole or half > timedelta(minutes=30):
        return 0
    run = f"the stamps run from {walls[0]:%H:%M} to {walls[-1]:%H:%M}"
    note(f"{run}, so each is taken as its interval's middle. If not, set stamps (--stamps)")
    return int(half.total_seconds())
