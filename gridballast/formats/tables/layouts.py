"""Reports that spread time over both axes, rewritten with one row for each time."""

import re
from collections import Counter
from itertools import pairwise, product

from gridballast.formats.faults import Note
from gridballast.formats.tables.cells import MAX_CELLS, MAX_ROWS, Row, too_large
from gridballast.formats.tables.numerals import is_missing, is_number
from gridballast.formats.tables.stamps import (
    ABOUT_THE_RECORD,
    is_clock,
    parse_span,
    period_number,
    spaced_range,
)
from gridballast.formats.tables.units import unit_in

TYPICAL_YEAR = 2000
"""Stands in where a file gives none. It has a 29 February."""
TYPICAL_DATE = "day of a typical year"

_YEARLESS = re.compile(
    r"(\d\d?[-/.]\d\d?|\d\d?[-. ]+[^\W\d]{3,9}|[^\W\d]{3,9} \d\d?)\.?,? (\d\d?:\d\d.{0,9})"
)
_DATE_PARTS = (
    ("year", "yr", "yyyy", "jahr", "année", "año", "ano", "anno", "jaar"),
    ("month", "mo", "mm", "monat", "mois", "mes", "mese", "maand"),
    ("day", "dy", "dd", "tag", "jour", "día", "dia", "giorno", "dag"),
)


def one_row_per_time(rows: list[Row], note: Note) -> list[Row]:
    """The same rows if they already are that."""
    rows = _with_filled_dates(_with_typical_year(_with_joined_date(rows)))
    return (
        _stamps_as_columns(rows)
        or _days_as_columns(rows)
        or _times_as_columns(rows)
        or _days_as_headings(rows)
        or _day_in_title(rows, note)
        or rows
    )


def _has_date(row: Row) -> bool:
    return any(map(parse_span, row.cells[:100]))


def _with_joined_date(rows: list[Row]) -> list[Row]:
    """Columns of year, month and day, with a date added that joins them. The year may lack."""
    for index, header in enumerate(rows[:100]):
        names = [cell.lower().lstrip("# ") for cell in header.cells]
        year, month, day = (
            next((n for n, name in enumerate(names) if name in part), None) for part in _DATE_PARTS
        )
        start = index + 1
        if re.match(r"(19|20)\d\d,[01]?\d,[0-3]?\d,\d{1,3},", ",".join(header.cells[:5])):
            if index and len(rows[index - 1].cells) > 3:
                break
            year, month, day, start = 0, 1, 2, index
            header = Row(header.number, ["year", "month", "day", "period"])
            if rows[0].cells == ["MARGINALPDBC"]:  # OMIE's prices, whose columns have no names
                header.cells.extend(["Portugal (EUR/MWh)", "Spain (EUR/MWh)"])
        if month is None or day is None:
            continue
        if any(map(_has_date, rows[index : index + 3])):
            break
        table = [Row(header.number, [TYPICAL_DATE if year is None else "time", *header.cells])]
        for row in rows[start:]:
            parts = [
                str(TYPICAL_YEAR) if year is None else row.at(year),
                *map(row.at, (month, day)),
            ]
            date = "-".join(part.removesuffix(".0") for part in parts)
            table.append(Row(row.number, [date if row.at(day)[:1].isdigit() else "", *row.cells]))
        return [*rows[:index], *table]
    return rows


def _with_year(cell: str) -> str | None:
    """A stamp that has no year, such as `07/15 13:00` or `Jul 15, 1:00 pm`, in the typical one."""
    match = _YEARLESS.fullmatch(cell)
    if not match:
        return None
    mark = next((mark for mark in "-/." if mark in match[1]), " ")
    stamp = f"{match[1]}{mark}{TYPICAL_YEAR} {match[2]}"
    return stamp if parse_span(stamp) else None


def _with_typical_year(rows: list[Row]) -> list[Row]:
    for index, column in product(range(1, min(len(rows), 40)), range(2)):
        below = rows[index : index + 3]
        if not all(_with_year(row.at(column)) for row in below) or any(map(_has_date, below)):
            continue
        # The header may have a row of units under it.
        names = [n for n in range(index) if rows[n].at(column) and not is_number(rows[n].cells[-1])]
        if not names:
            break
        cells = [_with_year(row.at(column)) or row.at(column) for row in rows]
        cells[names[-1]] += f" ({TYPICAL_DATE})"
        return [
            Row(row.number, [*row.cells[:column], cell, *row.cells[column + 1 :]]) if cell else row
            for row, cell in zip(rows, cells, strict=True)
        ]
    return rows


def _stamps_as_columns(rows: list[Row]) -> list[Row]:
    """A row of whole stamps, over a row for each series."""
    for index, header in enumerate(rows[:20]):
        spans = [parse_span(cell) for cell in header.cells] if len(header.cells) > 20 else []
        stamps = [n for n, span in enumerate(spans) if span]
        if len(stamps) < 20 or sum(bool(s and s.start.seconds) for s in spans) < len(stamps) / 2:
            continue
        series = [row for row in rows[index + 1 :] if any(is_number(row.at(n)) for n in stamps)]
        names = [" ".join(row.cells[: stamps[0]]).strip() or "value" for row in series]
        corner = " ".join(header.cells[: stamps[0]]).strip()
        return [
            *rows[:index],
            Row(header.number, [f"time ({corner})" if corner else "time", *names]),
            *(Row(header.number, [row.at(n) for row in (header, *series)]) for n in stamps),
        ]
    return []


def _is_date(text: str) -> bool:
    span = parse_span(text)
    return span is not None and span.start.seconds is None and span.end is None


def _with_filled_dates(rows: list[Row]) -> list[Row]:
    """A date that stands only in its day's first row, as merged cells are saved."""
    for first, second in pairwise(rows[:50]):
        for column, cell in enumerate(first.cells[:3]):
            clocks = first.at(column + 1), second.at(column + 1)
            if _is_date(cell) and not second.at(column) and all(map(_is_time_of_day, clocks)):
                date, filled = "", []
                for row in rows:
                    date, cells = row.at(column) or date, row.cells
                    if _is_date(date) and _is_time_of_day(row.at(column + 1)):
                        cells = [*cells[:column], date, *cells[column + 1 :]]
                    filled.append(Row(row.number, cells))
                return filled
    return rows


def _is_time_of_day(cell: str) -> bool:
    return is_clock(cell) or period_number(cell) is not None


def _counts_periods(cells: list[str]) -> bool:
    """Whether cells begin to number the periods of a day."""
    # The hour that repeats when clocks go back may be listed as 3A and 3B.
    numbers = [
        period_number(cell) for cell in cells[:21] if cell[-1:].lower() not in ("b", "x", "*")
    ]
    return numbers[:20] in (list(range(20)), list(range(1, 21)))


def _label_column(rows: list[Row], index: int, before: int) -> int | None:
    """The column that gives the time of day in the rows from `index` on."""
    below = rows[index : index + 21]
    for column in range(before if below and not _has_date(below[0]) else 0):
        cells = [row.at(column) for row in below]
        if is_clock(cells[0]) or _counts_periods(cells):
            return column
    return None


def _days_as_columns(rows: list[Row]) -> list[Row]:
    """Blocks with a row of dates and then a row for each time of day, or each numbered period.

    Each block becomes a column, named by the title above it.
    """
    blocks: list[str] = []
    values: dict[tuple[str, str, int], tuple[int, dict[int, str]]] = {}
    title, corner, label, numbered = "", "", 0, False
    dates, seen = dict[int, str](), Counter[str]()
    for index, row in enumerate(rows):
        if not blocks and index > 100:
            return []
        clock = row.at(label)
        if dates and (period_number(clock) is not None if numbered else is_clock(clock)):
            seen[clock] += 1
            for column, date in dates.items():
                # Only a day on which clocks go back fills the last rows.
                if row.at(column) or not numbered:
                    entry = values.setdefault((date, clock, seen[clock]), (row.number, {}))
                    entry[1][len(blocks) - 1] = row.at(column)
            if len(values) > MAX_ROWS or len(values) * len(blocks) > MAX_CELLS:
                raise too_large()
            continue
        dates = {n: cell for n, cell in enumerate(row.cells) if n and _is_date(cell)}
        found = _label_column(rows, index + 1, min(dates, default=0))
        if found is None or is_clock(row.at(found)):
            dates, title = {}, row.cells[0] if len(row.cells) == 1 else title
            continue
        if len(dates) * len(rows) > MAX_CELLS:
            raise too_large()
        label, corner, numbered = found, row.at(found), not is_clock(rows[index + 1].at(found))
        blocks.append(_with_unit(title or "value", corner))
        title, seen = "", Counter()
    if not values:
        return []
    days = {date: n for n, date in enumerate(dict.fromkeys(key[0] for key in values))}
    table = []
    for (date, clock, _), (number, by) in sorted(values.items(), key=lambda v: days[v[0][0]]):
        own = [by.get(n, "") for n in range(len(blocks))]
        table.append(Row(number, _cells(date, clock, own, numbered)))
    titles = [Row(row.number, [" ".join(row.cells)]) for row in rows[:8]]
    names = [f"time ({corner})" if corner else "time", *blocks, *["period"] * numbered]
    return [*titles, Row(0, names), *table]


def _cells(date: str, clock: str, values: list[str], numbered: bool) -> list[str]:
    return [date, *values, clock] if numbered else [f"{date} {spaced_range(clock)}", *values]


def _times_across(header: Row) -> tuple[dict[int, str], bool]:
    """The columns that are times of day, and whether they are numbered periods."""
    clocks = {n: cell for n, cell in enumerate(header.cells) if is_clock(cell)}
    if len(clocks) >= 23:
        return clocks, False
    numbers = {n: cell for n, cell in enumerate(header.cells) if period_number(cell) is not None}
    is_counted = len(numbers) >= 23 and _counts_periods(list(numbers.values()))
    return (numbers, True) if is_counted and not _has_date(header) else ({}, False)


def _times_as_columns(rows: list[Row]) -> list[Row]:
    """A column for each time of day, and a row for each day or, under a date, for each series."""
    for index, header in enumerate(rows[:50]):
        clocks, numbered = _times_across(header)
        if not clocks:
            continue
        if len(clocks) * len(rows) > MAX_ROWS:
            raise too_large()
        first, table = min(clocks), []
        others = [n for n, name in enumerate(header.cells) if n not in clocks and name]
        days = [
            (row, date)
            for row in rows[index + 1 :]
            if (date := next(filter(_is_date, row.cells[:first]), None))
        ]
        if days:
            sample = days[0][0]
            labels = [
                n
                for n in others
                if not parse_span(sample.at(n)) and (n < first or not is_number(sample.at(n)))
            ]
            if len(clocks) * len(days) * len(labels) > MAX_CELLS:
                raise too_large()
            for row, date in days:
                last = max((n for n in clocks if not is_missing(row.at(n))), default=0)
                # With its name before it, a meter's number is not taken for a series.
                own = [_label(header.at(n), row.at(n)) for n in labels]
                table += [
                    Row(row.number, _cells(date, clock, [row.at(n), *own], numbered))
                    for n, clock in clocks.items()
                    if not numbered or (n <= last and (row.at(n) or clock[-1].isdigit()))
                ]
            corner = header.at(sample.cells.index(days[0][1]))
            names = [
                f"time ({corner})" if corner else "time",
                _with_unit("value", f"{corner} {clocks[first]}"),
                *map(header.at, labels),
            ]
        elif date := _title_date(rows[: index + 1]):
            series = [row for row in rows[index + 1 :] if any(is_number(row.at(n)) for n in clocks)]
            table = [
                Row(header.number, _cells(date, clock, [row.at(n) for row in series], numbered))
                for n, clock in clocks.items()
                if any(row.at(n) for row in series)
            ]
            names = ["time", *(" ".join(row.cells[:first]).strip() or "value" for row in series)]
        if not table:
            return []
        titles = [Row(row.number, [", ".join(filter(None, row.cells))]) for row in rows[:index]]
        return [*titles, Row(header.number, [*names, *["period"] * numbered]), *table]
    return []


def _with_unit(name: str, heading: str) -> str:
    unit = unit_in(heading)
    return f"{name} ({unit.name})" if unit and not unit_in(name) else name


def _label(name: str, cell: str) -> str:
    return f"{name} {cell}" if is_number(cell) else cell


def _title_date(titles: list[Row]) -> str | None:
    """The one day that titles name, beside any on which the report was made."""
    found = set()
    for row in titles[-30:]:
        for at, cell in enumerate(row.cells[:30]):
            words = cell[:200].replace(":", " ").split()
            dates = [cell] if _is_date(cell) else [w for w in words if _is_date(w)]
            before = row.at(at - 1) if at and not any(map(str.isdigit, row.at(at - 1))) else ""
            if not ABOUT_THE_RECORD.search(f"{before} {cell}".lower()):
                found |= set(dates)
    return found.pop() if len(found) == 1 else None


def _days_as_headings(rows: list[Row]) -> list[Row]:
    """A date on a row of its own, over rows that begin with a time of day."""
    date, table, joined = "", [], 0
    for index, row in enumerate(rows):
        if index > 100 and not joined:
            return []
        if len(row.cells) == 1 and _is_date(row.cells[0]):
            date = row.cells[0]
        elif date and is_clock(row.cells[0]) and not any(map(parse_span, row.cells[1:])):
            joined += any(map(is_number, row.cells[1:]))
            table.append(Row(row.number, [f"{date} {spaced_range(row.cells[0])}", *row.cells[1:]]))
        else:
            table.append(row)
    return table if joined else []


def _day_in_title(rows: list[Row], note: Note) -> list[Row]:
    """One day's times or periods, down the first column, with the date only in a title."""
    start = next((n for n in range(1, 40) if _label_column(rows, n, 1) == 0), None)
    if start is None or any(map(_has_date, rows[start : start + 400])):
        return []
    date = _title_date(rows[:start])
    if date is None:
        return []
    note(f"the rows have no date, and are taken to be of {date}, as the title says")
    titles = [Row(row.number, [", ".join(filter(None, row.cells))]) for row in rows[: start - 1]]
    header, width = rows[start - 1], max(len(row.cells) for row in rows[start - 1 :])
    if width * len(rows) > MAX_CELLS:
        raise too_large()
    names = [header.at(n) if not _has_date(header) else f"column {n + 1}" for n in range(width)]
    return [*titles, Row(header.number, [*names, "date"])] + [
        Row(row.number, [*map(row.at, range(width)), date])
        for row in rows[start:]
        if _is_time_of_day(row.cells[0])
    ]
