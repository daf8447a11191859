"""The cells of a file, whatever holds them: delimited text, a workbook, Parquet, JSON or XML."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

from gridballast.formats.documents import parse_json
from gridballast.formats.faults import Detail, Note, fault, listed, quoted
from gridballast.formats.tables.entsoe import entsoe_rows
from gridballast.formats.tables.green_button import green_button_rows
from gridballast.formats.tables.html_tables import html_rows
from gridballast.formats.tables.json_tables import json_tables, likeliest
from gridballast.formats.tables.parquet import parquet_rows
from gridballast.formats.tables.record_types import is_nem12, nem12_rows, sections
from gridballast.formats.tables.settings import TableSettings
from gridballast.formats.tables.stamps import parse_span
from gridballast.formats.tables.xml_documents import parse_xml
from gridballast.formats.text import check_size, decode
from gridballast_model.request import InvalidInput

MAX_ROWS = 600_000
MAX_CELLS = 5_000_000
MAX_COLUMNS = 2_000
MAX_UNPACKED_BYTES = 128 * 2**20
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")


class Row(NamedTuple):
    """Trimmed cells, with the number that an editor or a spreadsheet shows for their row."""

    number: int
    cells: list[str]

    def at(self, column: int) -> str:
        """A cell; empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def cells_at(rows: list[Row], column: int) -> list[str]:
    """`Row.at` of every row."""
    try:
        return list(map(itemgetter(column), map(itemgetter(1), rows)))
    except IndexError:
        return [row.at(column) for row in rows]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank."""

    rows: list[Row]
    point_is_usual: bool = True
    """False where the delimiter leaves the comma free to be the decimal mark."""
    comma_widths: dict[int, int] = field(default_factory=dict)
    """Where commas separate them: the cells of each of the first rows, empty ones included."""
    facts: list[str] = field(default_factory=list)
    """What a JSON document says around the table, as `key: value`."""


def read_sheet(content: bytes, settings: TableSettings, note: Note, *, events: bool) -> Sheet:
    """Tell the kind of file by its content, since names such as `.xls` often lie."""
    check_size(content)
    if content.startswith(b"PK\x03\x04"):
        return Sheet(choose_rows(_workbook(content), settings.sheet, note))
    if content.startswith(b"PAR1"):
        rows = ([*map(_cell_text, row)] for row in parquet_rows(content, MAX_ROWS, MAX_CELLS))
        return Sheet(_tidy(enumerate(rows)))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise fault("", "is a binary or encrypted Excel workbook; save it as .xlsx or CSV")
    if content.startswith((b"\x1f\x8b", b"%PDF")):
        raise fault("", "is compressed or a PDF; give a CSV, xlsx, Parquet, JSON or XML file")
    text = decode(content, settings.encoding, note)
    head = text.lstrip()[:4000]
    if head.startswith("<") and re.search(r"<(!doctype html|html|table)\b", head, re.I):
        if text.count("<") > MAX_CELLS // 2:
            raise too_large()
        return Sheet(_tidy(html_rows(text)))
    if re.match(r"<(\?xml|!--|!DOCTYPE|[\w:]+_MarketDocument|(\w+:)?feed\b)", head):
        root = parse_xml(text.lstrip())
        is_metered = root.find(".//{*}IntervalReading") is not None
        return Sheet(_tidy(enumerate((green_button_rows if is_metered else entsoe_rows)(root))))
    if re.match(r'\{\s*["}]|\[\s*[\[\]{\d]', head):
        return _json(text, settings, note, events)
    sheet = _delimited(text)
    if is_nem12(records := list[tuple[int, list[str]]](sheet.rows)):
        return Sheet(_tidy(nem12_rows(records)))
    if parts := sections(records):
        tables = {name: [Row(*row) for row in rows] for name, rows in parts.items()}
        return Sheet(choose_rows(tables, settings.sheet, note))
    return sheet


class _Budget:
    """Counts rows and cells as they are made, so that a small file cannot fill the memory."""

    def __init__(self) -> None:
        self.rows = self.cells = 0

    def spend(self, cells: int) -> None:
        self.rows += 1
        self.cells += cells
        if self.rows > 2 * MAX_ROWS or self.cells > MAX_CELLS:
            raise too_large()


def too_large() -> InvalidInput:
    """The error for a table beyond the limits."""
    limit = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
    return fault("", f"has more than {limit}; cut it to the period that is needed")


def _tidy(rows: Iterable[tuple[int, list[str]]], budget: _Budget | None = None) -> list[Row]:
    kept, budget = [], budget or _Budget()
    for number, raw in rows:
        budget.spend(len(raw))
        cells, whole = raw, f"|{'|'.join(raw)}|"
        # Most rows need no cleaning, and looking at each of their cells is slow.
        if "  " in whole or "| " in whole or " |" in whole or not whole.isprintable():
            cells = [" ".join(_INVISIBLE.sub("", cell).split()) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(tuple.__new__(Row, (number, cells)))  # twice as quick as Row(...)
        if len(kept) > MAX_ROWS or len(cells) > MAX_COLUMNS:
            raise too_large()
    return kept


def _dated_rows(rows: Iterable[list[str]]) -> int:
    return sum(
        len(cells) > 1 and any(parse_span(cell.strip()) for cell in cells[:50])
        for cells in islice(rows, 300)
    )


def _named(names: Iterable[str], wanted: str) -> str:
    """A table by its name, or by the last parts of its path."""
    names, key = list(names), wanted.casefold().strip()
    found = [name for name in names if name.casefold().strip() == key]
    found = found or [name for name in names if name.casefold().endswith(f".{key}")]
    if not found or len({name.casefold().strip() for name in found}) > 1:
        raise fault("sheet", f"there is no one {quoted(wanted)}; there are {listed(names)}")
    return found[0]


def _several(names: Iterable[str]) -> InvalidInput:
    return fault("", f"holds several tables. Set sheet (--sheet) to one of {listed(names)}")


def choose_rows(sheets: dict[str, list[Row]], wanted: str | None, note: Note) -> list[Row]:
    """The table that is named, or else the only one that has dates."""
    if wanted is not None:
        return sheets[_named(sheets, wanted)]
    dated = {name: _dated_rows(row.cells for row in rows) for name, rows in sheets.items()}
    names = [name for name in sheets if dated[name] > 2] or [n for n in sheets if dated[n]]
    names = names or [name for name in sheets if sheets[name]]
    if not names:
        raise fault("", "holds no rows")
    if len(names) > 1:
        raise _several(names)
    if len(sheets) > 1:
        note(Detail(f"the table is {quoted(names[0])}"))
    return sheets[names[0]]


def _delimited(text: str) -> Sheet:
    head = text[: 2**18].split("\n")[:300]

    def fit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return _dated_rows(rows), max(widths.values(), default=0)

    declared = re.fullmatch(r'"?sep=([,;|\t])"?\s*', head[0])
    delimiter = declared[1] if declared else max("\t;|,", key=fit)
    if text.count(delimiter) > MAX_CELLS:
        raise too_large()
    rows = _tidy(_records(text, delimiter))
    if delimiter != ",":
        return Sheet(rows, point_is_usual=False)
    widths = {line: len(cells) for line, cells in islice(_records(text, delimiter), 300)}
    return Sheet(rows, comma_widths=widths)


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # A StringIO would first copy the whole text, at four bytes a letter.
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    unclosed, line = "a quote opens here and is not closed", 1
    try:
        for cells in reader:
            # A stray quote would otherwise swallow the rows after it into one cell.
            if (last := reader.line_num) > line:
                for cell in cells:
                    if _dated_rows(part.split(delimiter) for part in cell.split("\n")[1:]):
                        raise fault(f"row {line}", unclosed)
            yield line, cells
            line = last + 1
    except csv.Error:
        raise fault(f"row {line}", f"a cell is too long, or {unclosed}") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # Serial dates are binary fractions, so 01:00 may be stored as 00:59:59.999.
        moment = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return moment.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None or isinstance(value, dict | list) else str(value)


def _workbook(content: bytes) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    budget, sheets = _Budget(), {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _check_archive(archive)
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                # Some programs write a wrong size, at which reading would stop.
                sheet.reset_dimensions()
                rows = ([*map(_cell_text, row)] for row in sheet.iter_rows(values_only=True))
                sheets[sheet.title] = _tidy(enumerate(rows, 1), budget)
    except InvalidInput:
        raise
    except Exception as error:  # noqa: BLE001 - openpyxl raises anything for a damaged file
        raise fault("", f"is not a readable xlsx workbook: {quoted(error)}") from None
    return sheets


def _check_archive(archive: zipfile.ZipFile) -> None:
    # zipfile never unpacks more than a member's stated size.
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES or len(members) > 2000:
        raise fault("", f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB")
    if "[Content_Types].xml" not in archive.namelist():
        raise fault("", "is a zip archive but no xlsx workbook; unpack it, or save it as xlsx")
    tags = 0
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise fault("", "is not compressed as an xlsx workbook is")
        with archive.open(member) as part:
            while chunk := part.read(2**20):
                tags += chunk.count(b"<")
                if b"<!DOCTYPE" in chunk:
                    raise fault("", "holds an XML document type, which no workbook needs")
    if tags > MAX_CELLS:
        raise too_large()


def _json(text: str, settings: TableSettings, note: Note, events: bool) -> Sheet:
    """Rows count from 1."""
    if re.match(r"\s*\{[^\n]*\}[ \t]*\n\s*\{", text):  # JSON Lines
        text = "[" + re.sub(r"\}(?=[ \t]*\n\s*\{)", "},", text) + "]"
    document = parse_json(text)
    try:
        tables = list(islice(json_tables(document), 500))
    except RecursionError:
        raise fault("", "is nested too deeply") from None
    if settings.sheet is not None:
        path = _named((table.path for table in tables), settings.sheet)
        found = [table for table in tables if table.path == path][:1]
    else:
        found = likeliest(tables, getattr(settings, "column", None), events=events) or tables[:1]
    if not found:
        raise fault("", "holds no rows: no list of records, and no mapping from time to value")
    if len(found) > 1:
        raise _several(table.path for table in found)
    [table] = found
    if others := [one.path for one in tables if one is not table and one.timed]:
        note(Detail(f"the table is {quoted(table.path)}; the others are {listed(others)}"))
    if len(table.names) * len(table.records) > MAX_CELLS:
        raise too_large()
    rows = ([_cell_text(record.get(name)) for name in table.names] for record in table.records)
    numbered = enumerate([table.names, *rows]) if table.has_names else enumerate(rows, 1)
    return Sheet(_tidy(numbered), facts=[*table.facts, f"table: {table.path}"])
