"""From one file's table to the intervals that it gives values for."""

import datetime
import re
from collections import Counter, defaultdict
from dataclasses import replace

from gridballast.formats.faults import Caution, Detail, Note, fault, quoted
from gridballast.formats.series import columns, running_totals, zones
from gridballast.formats.series.advice import Advice
from gridballast.formats.series.clock_changes import Doubt, place
from gridballast.formats.series.conventions import with_conventions
from gridballast.formats.series.intervals import Interval, Remark, Timeline
from gridballast.formats.series.lengths import row_lengths, without_jitter
from gridballast.formats.series.stamp_ends import seconds_into_interval, stamps_mark_ends
from gridballast.formats.series.time_columns import is_start
from gridballast.formats.series.times import Times, instants, read_times
from gridballast.formats.series.value_units import check_scale, units_of
from gridballast.formats.tables.layouts import TYPICAL_DATE
from gridballast.formats.tables.numerals import is_missing
from gridballast.formats.tables.settings import SeriesSettings
from gridballast.formats.tables.table import Table, read_table
from gridballast.formats.tables.units import Quantity, Unit

_NO_VALUE = {-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999}  # as loggers write it


def read_timeline(
    content: bytes,
    settings: SeriesSettings,
    site: datetime.tzinfo,
    quantity: Quantity | None,
    note: Note,
    *,
    shares_zone: bool,
) -> tuple[Timeline, Unit]:
    """A file's series and its unit. `shares_zone`, a zone that is set may be another file's."""
    table = read_table(content, settings, note)
    settings = with_conventions(table, settings, note)
    table, wanted = columns.select_label(table, settings.column)
    times = read_times(table, settings, site, note)
    column = columns.value_column(table, times.columns, wanted, quantity, note)
    units = units_of(table, column, times.columns, settings.unit, quantity, note)
    unit, values = units[0], table.numbers(column, settings.decimal, note)
    if len(units) > 1:
        values = [v and v * own.factor / unit.factor for v, own in zip(values, units, strict=True)]
    times = _checked_zone(times, values, settings, site, shares_zone, note)
    _check_one_series(table, times)
    if "scale" not in settings.model_fields_set:
        check_scale(table, unit, values, note)

    is_total = _is_running_total(table.names[column], times, values, unit, settings, quantity, note)
    if is_total:
        marks_end, unit = times.marks_end, replace(unit, kind=unit.kind if unit.adds else "energy")
    else:
        marks_end = stamps_mark_ends(table, times, settings.stamps, site, note)
    rows, counts = [row.number for row in table.rows], unit.kind == "count"
    placed, doubts = place(
        times, rows, values, settings, marks_end=marks_end, counts=counts, note=note
    )
    if zones.is_pvgis(table):
        placed = [(index, instant - instant % 3600) for index, instant in placed]
    elif not is_total and (late := seconds_into_interval(times, settings.stamps, note)):
        placed = [(index, instant - late) for index, instant in placed]
    placed = without_jitter(placed)
    lengths = row_lengths(placed, values, times, settings, unit.adds, marks_end, note)
    step = datetime.timedelta(seconds=next(iter(Counter(lengths).most_common(1)), (0,))[0])
    advice = Advice(table, times, site, step, marks_end, is_total)
    if settings.repeated_rows != "refuse" and (unread := advice.unread_time_of_day()):
        raise fault("", f"has many rows for each time. {unread}")
    if advice.other_zone() == datetime.UTC:
        note(Caution(f"the stamps are probably not in {site}. {advice.wrong_zone()}"))

    factor = settings.scale * (unit.factor if quantity else 1)
    typical_zone = times.zone if TYPICAL_DATE in times.column.name(table) else None
    timeline = Timeline([], doubts, {}, [], advice, settings, typical_zone)
    readings, is_at_end = [], not is_start(table.names[column])
    lowest = min((v for v in values if v is not None and v not in _NO_VALUE), default=0)
    for (index, instant), length in sorted(zip(placed, lengths, strict=True)):
        row, value, start = table.rows[index], values[index], instant - length * marks_end
        if value is None and is_missing(row.at(column)):
            timeline.blanks[start] = row.number
        elif value is None:
            cause = f"{quoted(row.at(column))} in {quoted(table.names[column])} is not a number"
            doubts.append(Doubt(start, row.number, cause))
        elif is_total:
            # In a row that gives its interval, the total is that at the end, unless it is named.
            at = instant + length * bool(is_at_end and (times.ends[index] or times.period_s))
            readings.append(Interval(at, at, value, row))
        else:
            rate = value * factor * (3600 / length if unit.adds else 1)
            timeline.intervals.append(Interval(start, start + length, rate, row))
            if value in _NO_VALUE and value < 2 * lowest:
                said = f"{value:g} in row {row.number} looks like a code for a missing value"
                said += ", but is read as a number. If it is one, empty its cell"
                timeline.remarks.append(Remark(start, start + length, Caution(said)))
    if is_total:
        _add_differences(timeline, readings, factor)
    if common := [f"{length / 60:g}" for length, _ in timeline.lengths().most_common(3)]:
        how = "added up or shared out" if unit.adds else "averaged"
        note(Detail(f"rows last {' or '.join(common)} minutes, and are {how} over each slot"))
    return timeline, unit


def _checked_zone(
    times: Times,
    values: list[float | None],
    settings: SeriesSettings,
    site: datetime.tzinfo,
    shares_zone: bool,
    note: Note,
) -> Times:
    """Stamps that follow the site's clock changes are on its clock, whatever is said of them."""
    is_firm = times.zone_source == "setting" and settings.time_column
    if times.zone_source in ("stamps", "site") or times.period_s or is_firm:
        return times
    pairs = zip(times.starts, values, strict=True)
    hour = zones.changed_hour((t.wall for t, value in pairs if value is not None), times.zone, site)
    if hour is None:
        return times
    cause = f"at {hour:%Y-%m-%d %H:%M} the stamps change as the clocks do in {site}"
    if times.zone_source == "abbreviation":
        note(f"{cause}, so they are read in that zone after all")
        return replace(times, zone=site)
    cause += f", so they seem not to be in {times.zone}. "
    cause += f"Set the file's timezone (--file-timezone {site})"
    if shares_zone and times.zone_source == "setting":
        raise fault("", f"{cause}. If they are, confirm it by setting time_column too")
    note(Caution(cause + " and time_column (--time-column)" * (times.zone_source == "file")))
    return times


def _check_one_series(table: Table, times: Times) -> None:
    """Sensors that each report at their own times never repeat one, and would be interleaved."""
    for column in columns.label_columns(table, times.columns):
        if re.fullmatch(
            r"(?i)(entity|sensor|device|statistic)[ _]?(id|name)?", table.names[column]
        ):
            walls = defaultdict[str, list[datetime.datetime]](list)
            for row, start in zip(table.rows, times.starts, strict=True):
                walls[row.at(column)].append(start.wall)
            first, *rest = sorted((min(own), max(own), label) for label, own in walls.items())
            if rest and rest[0][0] < first[1]:
                choice = quoted(f"{table.names[column]}={first[2]}")
                settle = f"Set where (--where {choice}, or {quoted(rest[0][2])}) to pick one"
                raise fault("", f"holds several series. {settle}")


def _is_running_total(
    name: str,
    times: Times,
    values: list[float | None],
    unit: Unit,
    settings: SeriesSettings,
    quantity: Quantity | None,
    note: Note,
) -> bool:
    if settings.readings == "interval" or (
        unit.kind in ("price", "fraction") and not settings.readings
    ):
        return False
    # Without a unit the differences serve as they are, but cannot be converted.
    can_be = unit.adds or not (quantity or (unit.name and unit.kind != "other"))
    needs_unit = "Set unit (--unit) to that of its energy, such as kWh"
    if settings.readings:
        if not can_be:
            raise fault("readings", f"a running total is an energy or a count. {needs_unit}")
        return True
    pairs = list(zip(times.starts, values, strict=True))
    if settings.repeated_rows != "last":
        pairs.reverse()
    known = sorted({instants(t, times.zone)[0]: v for t, v in pairs if v is not None}.items())
    sign = _sign([value for _, value in known])
    looks = running_totals.look([t for t, _ in known], [sign * value for _, value in known], name)
    said = f"{quoted(name)} rises as a meter's running total does"
    if looks == "steady":
        looks = "cumulative" if unit.adds and unit.name else "doubtful"
    if looks == "cumulative" and (unit.adds or (can_be and unit.name)):
        note(f"{said}, so its differences are taken (--readings)")
        return True
    if looks == "cumulative" and not unit.name:
        otherwise = "If it is none, set readings to interval"
        raise fault("", f"{said}, but states no unit. {needs_unit}. {otherwise}")
    if looks == "cumulative":
        note(Caution(f"{said}, but is in {unit.name}. If it is one, s{needs_unit[1:]}"))
    elif looks == "doubtful" and (unit.adds or not unit.name):
        said = f"{quoted(name)} may be a meter's running total, but is read as it stands"
        said += ". If it is one, set readings (--readings cumulative)"
        note(Caution(said) if unit.name else said)
    return False


def _sign(values: list[float]) -> int:
    """Some meters count what is fed in downwards from 0."""
    return -1 if max(values, default=0) < 0 else 1


def _add_differences(timeline: Timeline, readings: list[Interval], factor: float) -> None:
    """Here an `Interval` with no length holds a reading."""
    by_time: dict[int, Interval] = {}
    rule = timeline.settings.repeated_rows
    for one in readings:
        other = by_time.setdefault(one.start, one)
        if rule == "last":
            by_time[one.start] = one
        elif other.rate != one.rate and rule == "refuse":
            settle = timeline.advice.for_repeat(other.row, one.row, alike=True)
            raise fault(one.place, f"has the time of {other.place}, with another total. {settle}")
    kept = sorted(by_time.values())
    sign = _sign([one.rate for one in kept])
    steps = running_totals.differences(
        [one.start for one in kept], [sign * one.rate for one in kept]
    )
    for index, step in enumerate(steps):
        first, last = kept[step.first], kept[step.last]
        start, end = first.start, last.start
        between = f"between {first.place} and {last.place}"
        if step.amount is None:
            cause = (
                f"the total jumps from {first.rate:.10g} to {last.rate:.10g}, so what was used "
                f"{between} is not known. Set gaps (--gaps) to interpolate or previous"
            )
            timeline.doubts.append(Doubt(start, last.row.number, cause, fillable=True))
            continue
        rate = sign * step.amount * factor * 3600 / (end - start)
        timeline.intervals.append(Interval(start, end, rate, last.row))
        if step.is_reset and not (step.amount == 0 and end - start > 4 * 3600):
            text = f"the total is reset {between}; what was used there before the reset is lost"
            is_lost = not step.amount and index and steps[index - 1].amount
            timeline.remarks.append(Remark(start, end, Caution(text) if is_lost else text))
        elif step.amount and end - start > max(1.5 * timeline.advice.step.total_seconds(), 3600):
            text = f"there is no usable reading {between}, so the rise is spread evenly"
            timeline.remarks.append(Remark(start, end, text))
