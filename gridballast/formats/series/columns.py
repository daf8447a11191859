"""Which column of a table holds the series, and what kind of quantity it is."""

import re

from gridballast.formats.faults import Detail, Note, fault, listed, quoted
from gridballast.formats.series.time_columns import is_hour
from gridballast.formats.tables.numerals import is_number
from gridballast.formats.tables.table import Table, squeezed, words
from gridballast.formats.tables.units import Kind, Quantity, Unit

_BOOKKEEPING = {"id", "index", "duration", "sequence", "version", "resolution", "unnamed"}
_BOOKKEEPING |= {"serial", "ean", "mpan", "mprn", "nmi"}
_IDENTIFIERS = {"id", "meter", "channel", "node", "zone", "area", "ean", "mpan", "intervention"}
_CALENDAR = {"year", "month", "week", "day", "weekday", "hour", "minute", "mo", "dy", "period"}
_KINDS: dict[Kind, re.Pattern[str]] = {
    "price": re.compile(r"price|tariff|preis|prix|precio|prijs|prezzo|\bpris|プライス"),
    "count": re.compile(
        r"\b(vehicles?|cars?|hgvs?|lgv|traffic|counts?|arrivals?|sessions|directions)\b"
        r"|(north|south|east|west)bound"
    ),
    "power": re.compile(r"demand|load|wind|solar|power|generation|\bpv\b"),
}
_FITS: dict[Quantity | None, set[Kind]] = {
    "power": {"power", "energy"},
    "price": {"price"},
    "count": {"count", "flow"},
    "flow": {"count", "flow"},
    "fraction": {"fraction"},
    None: {"power", "energy", "price"},
}


def fits(kind: Kind, quantity: Quantity | None) -> bool:
    """Whether a kind of column can be converted to a quantity."""
    return kind in _FITS[quantity]


def kind_in(text: str) -> Kind | None:
    spaced = " ".join(words(text))
    return next((kind for kind, pattern in _KINDS.items() if pattern.search(spaced)), None)


def _numeric(table: Table, column: int) -> bool:
    cells = table.filled(column)
    return 2 * sum(map(is_number, cells)) > len(cells)


def label_columns(table: Table, timed: set[int]) -> list[int]:
    """The columns of text, such as a region's or a series' name."""
    return [n for n in range(len(table.names)) if n not in timed and not _numeric(table, n)]


def series_labels(table: Table, timed: set[int]) -> list[int]:
    """The columns that could tell several series apart: those with a few values that recur."""
    named = [n for n, name in enumerate(table.names) if _IDENTIFIERS & set(words(name))]
    return [
        n
        for n in dict.fromkeys([*label_columns(table, timed), *named])
        if n not in timed
        and not re.search(r"(?i)quality|status|flag|comment", table.names[n])
        and 2 * len({row.at(n) for row in table.rows}) <= len(table.rows)
    ]


def value_columns(table: Table, timed: set[int]) -> list[int]:
    """The columns of numbers, less those that only keep the books."""
    numeric = [n for n in range(len(table.names)) if n not in timed and _numeric(table, n)]
    return [n for n in numeric if not _is_bookkeeping(table, n)] or numeric


def select_label(table: Table, name: str | None) -> tuple[Table, str | None]:
    """In long form a series' name is in the rows: keep those, and leave the column open."""
    if name is None or table.matches(name):
        return table, name
    for column in label_columns(table, set()):
        for label in dict.fromkeys(row.at(column) for row in table.rows):
            if squeezed(label) == squeezed(name):
                return table.keeping(column, [label], "column"), None
    return table, name


def value_column(
    table: Table, timed: set[int], name: str | None, quantity: Quantity | None, note: Note
) -> int:
    """The column that is named, or else the only one that can be meant."""
    if name is not None:
        column = table.column(name, "column")
        if column in timed or (table.filled(column) and not _numeric(table, column)):
            first = next(iter(table.filled(column)), "")
            cause = f"{quoted(table.names[column])} holds no numbers but cells like {quoted(first)}"
            raise fault("column", cause)
        return column
    numeric = [n for n in range(len(table.names)) if n not in timed and _numeric(table, n)]
    if not numeric:
        row = table.rows[0]
        raise fault(f"row {row.number}", f"no column holds numbers: {listed(row.cells, 8)}")
    found = value_columns(table, timed)
    is_choice = len(found) > 1
    if is_choice:
        found = _by_meaning(table, found, quantity) or found
    if len(found) > 1:
        names = listed(table.names[n] for n in found)
        raise fault("", f"holds several series. Set column (--column) to one of {names}")
    if others := [table.names[n] for n in numeric if n != found[0]]:
        said = f"took the column {quoted(table.names[found[0]])}; the others are {listed(others)}"
        note(said if is_choice else Detail(said))
    return found[0]


def _is_bookkeeping(table: Table, column: int) -> bool:
    name = table.names[column]
    if _BOOKKEEPING & set(words(name)) or squeezed(name) in _CALENDAR or is_hour(name):
        return True
    if re.fullmatch("(settlement|trading|delivery)(period|interval)", squeezed(name)):
        return True
    if set(table.filled(column)) == {name}:
        return True
    # The row numbers that data frames write under an empty name.
    cells = [row.at(column) for row in table.rows[:20]]
    counting = cells in ([str(n + first) for n in range(len(cells))] for first in (0, 1))
    return column == 0 and table.names[0] == "column 1" and counting


def _by_meaning(table: Table, columns: list[int], quantity: Quantity | None) -> list[int]:
    """The columns that are a power or a price, beside such as temperature or an exchange rate."""
    if whole := [n for n in columns if squeezed(table.names[n]) == "alldirections"]:
        return whole
    by_unit = [n for n in columns if (unit := table.unit(n)) and unit.kind in _FITS[quantity]]
    by_name = [n for n in columns if kind_in(table.names[n]) in _FITS[quantity]]
    if by_unit:
        return sorted({*by_unit, *(n for n in by_name if not table.unit(n))})
    # A name alone settles only a price: beside `load`, `forecast` may be a load too.
    rest = [table.names[n] for n in columns if n not in by_name]
    is_price = all(kind_in(table.names[n]) == "price" for n in by_name)
    return by_name if is_price and (quantity or all("rate" in n.lower() for n in rest)) else []


def implied_unit(table: Table, column: int, timed: set[int]) -> Unit | None:
    """What a column with no stated unit is, going by its name, its labels and its neighbours."""
    labels = [table.rows[0].at(n)[:300] for n in label_columns(table, timed)]
    for text in (table.names[column], " ".join(labels), " ".join(table.names)):
        if kind := kind_in(text):
            return Unit("", kind)
    return None
