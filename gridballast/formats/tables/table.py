"""Finding the table in a sheet: its header, its rows, and the text around it."""

import re
import unicodedata
from bisect import bisect
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import compress, pairwise
from operator import itemgetter, not_

from gridballast.formats.faults import Caution, Detail, Note, fault, listed, quoted, within
from gridballast.formats.tables.cells import (
    MAX_CELLS,
    Row,
    cells_at,
    choose_rows,
    read_sheet,
    too_large,
)
from gridballast.formats.tables.header import find_header, remarks_of
from gridballast.formats.tables.layouts import one_row_per_time
from gridballast.formats.tables.numerals import decimal_mark, is_missing, is_number, number
from gridballast.formats.tables.settings import TableSettings
from gridballast.formats.tables.stamps import are_stamps, is_unix_time, parse_span, unix_seconds
from gridballast.formats.tables.units import Unit, parse_unit, unit_in

BLOCK = "block"
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "epoch", "unix", "ts", "start", "end"}
_TIME_WORDS |= {"dt", "t", "datum", "zeit"}
_WITH_UNIT = re.compile(r"([-+\d., ]*\d) ?(\D{1,12})")
_JOINT = re.compile(
    r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{2})|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=\d)(?=[A-Z])"
)


def words(name: str) -> list[str]:
    """The words of a name in lower case, however they are joined."""
    return re.findall(r"[^\W_]+", _JOINT.sub(" ", name).lower())


def squeezed(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name)).casefold() or name


@dataclass(frozen=True)
class Table:
    """Rows that each hold a date, under their columns' names."""

    names: list[str]
    rows: list[Row]
    remarks: str
    """Titles and legends, a line for each."""
    point_is_usual: bool
    left_out: tuple[tuple[int, list[Row]], ...] = ()
    """For each column that `where` names, the rows that it removed."""

    @cached_property
    def sample(self) -> list[Row]:
        """Rows from all over the table, enough to tell what a column holds."""
        return self.rows[:: max(1, len(self.rows) // 100) | 1]

    def filled(self, column: int) -> list[str]:
        """A sample of a column's cells that are not missing."""
        found = [cell for row in self.sample if not is_missing(cell := row.at(column))]
        if found:
            return found
        return [cell for row in self.rows if not is_missing(cell := row.at(column))][:100]

    def matches(self, name: str) -> list[int]:
        """The columns that a name fits best: exactly, loosely, by number or as a part."""
        loose = squeezed(name)
        tests = (
            lambda _, own: own == name.strip(),
            lambda _, own: squeezed(own) == loose,
            lambda _, own: squeezed(re.sub(r"[(\[][^()\[\]]*[)\]]", "", own)) == loose,
            lambda index, _: str(index + 1) == name.strip(),
            lambda _, own: len(loose) > 1 and not loose.isdigit() and loose in squeezed(own),
        )
        for test in tests:
            if found := [index for index, own in enumerate(self.names) if test(index, own)]:
                return found
        return []

    def column(self, name: str, setting: str) -> int:
        """The one column that a setting names."""
        found = self.matches(name)
        if len(found) > 1:
            found = [index for index in found if self.filled(index)] or found
        if not found:
            raise fault(setting, f"no column is {quoted(name)}; there are {listed(self.names)}")
        if len(found) > 1:
            fits = ", ".join(f"{quoted(self.names[n])} (number {n + 1})" for n in found[:20])
            raise fault(setting, f"{quoted(name)} is ambiguous: it fits {fits}")
        return found[0]

    def keeping(self, column: int, labels: list[str], setting: str) -> "Table":
        """Only the rows that hold one of some labels in a column."""
        present, kept = dict.fromkeys(row.at(column) for row in self.rows), set[str]()
        for label in labels:
            fits = {own for own in present if own == label}
            fits = fits or {own for own in present if own.casefold() == label.casefold().strip()}
            # Readers put a word before a label that is a number, as in `block 2`.
            fits = fits or {own for own in present if own.rpartition(" ")[2] == label.strip()}
            if not fits:
                cause = f"{quoted(self.names[column])} is never {quoted(label)}"
                raise fault(setting, f"{cause}; it holds {listed(present)}")
            kept |= fits
        rest = [row for row in self.rows if row.at(column) not in kept]
        rows = [row for row in self.rows if row.at(column) in kept]
        return replace(self, rows=rows, left_out=(*self.left_out, (column, rest)))

    def facts(self, key: str) -> list[str]:
        """What titles give as `key: value` or `key, value`, for a key that matches a pattern."""
        pattern = rf"(?:^[#\s]*|[,;] )(?:[\w.]*\.)?(?:{key}) ?[:,=][ ,]*(.+)$"
        return re.findall(pattern, self.remarks, re.M | re.I)

    def unit(self, column: int) -> Unit | None:
        """The unit in a column's name, or in a title or legend that mentions the column."""
        if unit := unit_in(self.names[column]):
            return unit
        name = re.escape(self.names[column])
        pattern = rf"(?<!\w){name} in ([^\s,]+)|(?:^|, ){name}: [^,\n]*[(\[]([^,\n]{{1,30}})[)\]]"
        stated = re.search(pattern, self.remarks, re.M | re.I)
        return parse_unit(stated[1] or stated[2]) if stated else None

    def numbers(self, column: int, decimal: str | None, note: Note) -> list[float | None]:
        """A column's numbers; None where a cell is missing or no number."""
        texts = cells_at(self.rows, column)
        # A long column repeats itself, so each text is read once, and named by its first row.
        first_row = dict(zip(reversed(texts), map(itemgetter(0), reversed(self.rows)), strict=True))
        if decimal is None:
            cells = sorted((row, text) for text, row in first_row.items())
            others = ((row.number, cell) for row in self.sample for cell in row.cells)
            decimal = decimal_mark(cells, others, self.point_is_usual)
            if decimal == "comma":
                note(Detail("numbers have a decimal comma"))
        values = {text: number(text, decimal) for text in first_row}
        return list(map(values.__getitem__, texts))


def read_table(
    content: bytes, settings: TableSettings, note: Note, *, events: bool = False
) -> Table:
    """The table in a file, with only the rows that `where` keeps. `events` are no time series."""
    sheet = read_sheet(content, settings, note, events=events)
    rows = one_row_per_time(sheet.rows, note)
    rows = _with_serial_dates(rows, note, days=_dated_column(rows) is None)
    dated = _dated_column(rows)
    if dated is None:
        raise fault(
            "", f"has no rows with a date such as 2024-01-31 13:00 beside a value{_like(rows)}"
        )

    is_data = are_stamps(cells_at(rows, dated))
    top, start, names = find_header(rows, is_data, dated)
    data = list(compress(rows[start:], is_data[start:]))
    other = list(compress(rows[start:], map(not_, is_data[start:])))
    among = [row for row in other if row.number < data[-1].number]
    _check_passed_over(among, dated, names, note)
    widest = max(map(len, map(itemgetter(1), data)))
    if names and rows[top].number in sheet.comma_widths and rows[-1] is sheet.rows[-1]:
        named = max(sheet.comma_widths.get(row.number, 0) for row in rows[top:start])
        _check_width(data if widest > named else [], named)
    width = max(len(names), widest)
    if width * len(data) > MAX_CELLS:
        raise too_large()
    names = [Row(0, names).at(n)[:300] or f"column {n + 1}" for n in range(width)]
    remarks = [*sheet.facts, *remarks_of(rows[:top][:50]), *remarks_of(other[-50:])]
    table = Table(names, data, "\n".join(remarks), sheet.point_is_usual)
    table = _without_units_in_cells(_with_blocks(table, rows[top], among, dated, settings, note))
    wanted: dict[int, list[str]] = {}
    for name, labels in settings.where.items():
        wanted.setdefault(table.column(name, "where"), []).extend(labels)
    for column, labels in wanted.items():
        table = table.keeping(column, labels, "where")
    return _first_auction(table, note)


def _like(rows: list[Row]) -> str:
    """The cell that is most like a date, or else a row, to show in a message."""
    for row in reversed(rows[:100]):
        for cell in row.cells[:100]:
            if re.search(r"\d:\d\d|\d[-/.]\w+[-/.]\d", cell) and not parse_span(cell):
                return f"; {quoted(cell)} in row {row.number} is not understood as one"
    return f"; row {rows[:60][-1].number} is {listed(rows[:60][-1].cells, 6)}" if rows else ""


def _with_blocks(
    table: Table, header: Row, among: list[Row], dated: int, settings: TableSettings, note: Note
) -> Table:
    """Tables that are stacked. Under the same names a column numbers them; else one is chosen."""
    numeric = [n for n, cell in enumerate(table.rows[0].cells) if is_number(cell) and n != dated]
    headers = [header] + [
        row
        for row in among
        if numeric
        and row.at(dated) == header.at(dated) != ""
        and not any(is_missing(row.at(n)) or is_number(row.at(n)) for n in numeric)
    ]
    if len(headers) == 1:
        return table
    tops, width = [row.number for row in headers], len(table.names)
    blocks = [bisect(tops, row.number) for row in table.rows]
    if all(row.cells[1:] == header.cells[1:] for row in headers):
        rows = [
            Row(row.number, [*map(row.at, range(width)), f"block {block}"])
            for row, block in zip(table.rows, blocks, strict=True)
        ]
        return replace(table, names=[*table.names, BLOCK], rows=rows)
    tables = {str(n): [row] for n, row in enumerate(headers, 1)}
    for row, block in zip(table.rows, blocks, strict=True):
        tables[str(block)].append(row)
    with within(f"has other column names in row {tops[1]}", ", so it "):
        names, *rows = choose_rows(tables, settings.sheet, note)
    return replace(table, names=[names.at(n) or f"column {n + 1}" for n in range(width)], rows=rows)


def _first_auction(table: Table, note: Note) -> Table:
    """ENTSO-E lists other auctions of the same day, such as EXAA's, as sequence 2 and up."""
    if "sequence" not in (names := [squeezed(name) for name in table.names]):
        return table
    column = names.index("sequence")
    labels = dict.fromkeys(row.at(column) for row in table.rows)
    later = [label for label in labels if re.search(r"(?i)sequence [2-9]$", label)]
    if later and len(later) < len(labels):
        note(
            f"left out {listed(later)}, which is another auction than the main one. "
            "To read it, set where (--where sequence=2)"
        )
        return replace(table, rows=[row for row in table.rows if row.at(column) not in later])
    if later:
        note(Caution(f"{listed(later)} is another auction than the main one, sequence 1"))
    return table


def _without_units_in_cells(table: Table) -> Table:
    """Where a unit is typed after each number, move it into the column's name."""
    units = {}
    for column, name in enumerate(table.names):
        typed = [_WITH_UNIT.fullmatch(cell) for cell in table.filled(column)]
        found = [unit for match in typed if match and (unit := parse_unit(match[2]))]
        if found and len(found) == len(typed) and len({unit.kind for unit in found}) == 1:
            units[column], stated = found[0], unit_in(name)
            if stated and (stated.kind, stated.factor) != (found[0].kind, found[0].factor):
                cause = f"the cells under {quoted(name)} are in {found[0].name}; correct one"
                raise fault("", cause)
    if not units:
        return table
    rows = [
        Row(
            row.number,
            [_in_unit(c, units[n]) if n in units else c for n, c in enumerate(row.cells)],
        )
        for row in table.rows
    ]
    names = [
        f"{name} ({units[n].name})" if n in units and not unit_in(name) else name
        for n, name in enumerate(table.names)
    ]
    return replace(table, names=names, rows=rows)


def _in_unit(cell: str, unit: Unit) -> str:
    """A cell's number. Dashboards change the prefix from row to row, as in `950 W` and `1.2 kW`."""
    match = _WITH_UNIT.fullmatch(cell)
    own = match and parse_unit(match[2])
    if not match or not own or own.kind != unit.kind:
        return cell
    if own.factor == unit.factor:
        return match[1]
    value = None if "," in match[1] else number(match[1], "point")
    return cell if value is None else f"{value * own.factor / unit.factor:.9f}"


def _dated_column(rows: list[Row]) -> int | None:
    counts = Counter(
        column
        for row in rows[:300]
        for column, cell in enumerate(row.cells[:100])
        if len(row.cells) > 1 and parse_span(cell)
    )
    return min(counts, key=lambda column: (-counts[column], column)) if counts else None


def _with_serial_dates(rows: list[Row], note: Note, *, days: bool) -> list[Row]:
    """Unix times and, if allowed, a spreadsheet's days, in columns that are named as times."""

    def spelled(text: str) -> str:
        if is_unix_time(text):
            return str(datetime.fromtimestamp(unix_seconds(text), UTC))
        if not days:
            return text
        value = number(text, "point") or number(text, "comma") or 0
        if 20_000 < value < 80_000:
            return str(datetime(1899, 12, 30) + timedelta(minutes=round(value * 1440)))
        value /= 1000 if value > 1e11 else 1
        return str(datetime.fromtimestamp(round(value), UTC)) if 5e8 < value < 5e9 else text

    if rows and all(is_unix_time(row.cells[0]) for row in rows[:5]):
        rows = [Row(0, ["time", *(f"column {n + 1}" for n in range(1, len(rows[0].cells)))]), *rows]
    for index, (header, below) in enumerate(pairwise(rows[:31])):
        timed = {
            n
            for n, name in enumerate(header.cells[:100])
            if spelled(below.at(n)) != below.at(n)
            if _TIME_WORDS & set(words(name[:300])) or (days and _ticks(rows[index + 1 :][:6], n))
        }
        if timed and len(header.cells) > 1:
            note(Detail("times are numbers: seconds from 1970, or a spreadsheet's days"))
            return rows[: index + 1] + [
                Row(row.number, [spelled(c) if n in timed else c for n, c in enumerate(row.cells)])
                for row in rows[index + 1 :]
            ]
    return rows


def _ticks(rows: list[Row], column: int) -> bool:
    """Whether a column of any name holds Unix times that are whole minutes, and not all one."""
    cells = set(cells_at(rows, column))
    return len(cells) > 2 and all(is_unix_time(c) and not unix_seconds(c) % 60 for c in cells)


def _check_passed_over(rows: list[Row], dated: int, names: list[str], note: Note) -> None:
    """Among the data, subtotals and repeats of the header may pass; a mistyped date may not."""
    for row in rows:
        cell = row.at(dated)
        if len(row.cells) > 1 and re.match(r"\d{1,4}[-/.:]\w", cell):
            raise fault(f"row {row.number}", f"{quoted(cell)} is not a date and time")
        if names and row.cells != names and sorted(row.cells) == sorted(names):
            raise fault(f"row {row.number}", "the columns change their order; split the file here")
    if rows:
        said = f"passed over {len(rows)} rows with no date, the first being row {rows[0].number}"
        note(said if any(is_number(cell) for row in rows for cell in row.cells) else Detail(said))


def _check_width(rows: list[Row], width: int) -> None:
    for row in rows:
        if len(row.cells) > width and any(map(str.isdigit, row.cells[width:])):
            raise fault(
                f"row {row.number}",
                f"has {len(row.cells)} cells under {width} names; if commas both separate cells "
                "and mark decimals, save the file with semicolons, and otherwise name the column",
            )
