"""The unit of a series, wherever its file states it."""

import re
import unicodedata
from statistics import median

from gridballast.formats.faults import Caution, Detail, Note, fault, listed, quoted
from gridballast.formats.series import columns
from gridballast.formats.series.zones import is_pvgis
from gridballast.formats.tables.numerals import number
from gridballast.formats.tables.table import Table, squeezed, words
from gridballast.formats.tables.units import (
    Kind,
    Quantity,
    Unit,
    is_foreign_unit,
    parse_unit,
    unit_mentioned,
)

_UNITS: dict[Quantity, str] = {
    "power": "MW",
    "price": "a price per MWh",
    "count": "vehicles",
    "flow": "vehicles per hour",
    "fraction": "a share of 1",
}
_QUANTITIES: dict[Kind | None, Quantity] = {"power": "power", "price": "price", "count": "count"}
_KEY = (
    r"(?:\w*[ _])?(?:(?:value|energy|power|price|measure)?units?|unit[ _]?of[ _]?measure(?:ment)?|"
    r"uom|(?:maß)?einheit|eenheid|unit[eé]|unidade?|unità|enhet|enhed|jednostka|単位|单位)"
)
# Currencies in which a kWh may cost more than 2.
_SMALL_MONEY = re.compile(
    r"(?i)(?!eur|usd|gbp|chf)[a-z]{3}|kr\.?|kč|ft|zł|rs\.?|r\$?|[円¥₩원₹₺₽元]"
)
_HIGHEST_USUAL_PRICE = 2  # per kWh


def _is_unit(text: str) -> bool:
    return parse_unit(text) is not None or is_foreign_unit(text)


def _unit_column(table: Table, column: int) -> int | None:
    """The column whose cells give the unit of each row's value."""
    found = [
        n
        for n in range(len(table.names))
        if n != column and (cells := table.filled(n)) and all(map(_is_unit, cells))
        # A lone letter is more often a flag of quality than amperes or volts.
        if re.search(f"(?i){_KEY}$|measure", table.names[n]) or all(len(c) > 1 for c in cells)
    ]
    stem = squeezed(table.names[column].rpartition(".")[0] or table.names[column])
    own = [n for n in found if squeezed(table.names[n]).startswith(stem)]
    beside = [n for n in (column + 1, column - 1) if n in found]
    return next(iter(own or beside or (found if len(found) == 1 else [])), None)


def _in_titles(table: Table, column: int, quantity: Quantity | None) -> str | None:
    name = re.escape(table.names[column].rpartition(".")[2])
    for key in (rf"\w*units?\.{name}|{name}[ _.]?units?", rf"{_KEY}(?:\.\w+)?"):
        facts = [re.split("[,;]", fact)[0].strip('" ') for fact in table.facts(key)]
        if stated := set(filter(_is_unit, facts)):
            units = {text: unit for text in sorted(stated) if (unit := parse_unit(text))}
            fitting = {
                (u.kind, u.factor): t for t, u in units.items() if columns.fits(u.kind, quantity)
            }
            if len(stated) == 1 or len(fitting) == 1:
                return next(iter(fitting.values() or stated))
            cause = f"states the units {listed(sorted(stated))}"
            raise fault("", f"{cause}. Set unit (--unit) to that of {quoted(table.names[column])}")
    # A size, as in `Capacity (kW), 8` or `a 3 kW roof`, is not the values' unit.
    lines = [line for line in table.remarks.split("\n") if not re.search(r"[,:] ?[-\d.,]+$", line)]
    pattern = r"\b(?:in|en) ([^\s,;]+(?: per \w+)?)|[(\[]([^()\[\]]{1,20})[)\]]"
    said = re.findall(pattern, unicodedata.normalize("NFKC", "\n".join(lines)))
    stated = {text for pair in said if parse_unit(text := "".join(pair).rstrip("."))}
    return stated.pop() if len(stated) == 1 else None


def _mentioned(table: Table, timed: set[int]) -> Unit | None:
    """The only unit in the label that all rows share, or else anywhere in the titles."""
    cells = [set(table.filled(n)) for n in columns.label_columns(table, timed)]
    # In `capacity_kw: 8` the unit is that of the one value.
    titles = [
        line.rpartition(": ")[2]
        for line in table.remarks.split("\n")
        if not re.search(r"[,:] ?[-\d.,]+$", line)
    ]
    for texts in ([own.pop() for own in cells if len(own) == 1], titles):
        found = {(u.kind, u.factor): u for text in texts if (u := unit_mentioned(text))}
        if found:
            return found.popitem()[1] if len(found) == 1 else None
    return None


def stated_units(
    table: Table, column: int, timed: set[int], quantity: Quantity | None, note: Note
) -> list[Unit] | None:
    """One unit for a column or, where they differ, one for each row."""
    name = table.names[column]
    if unit := table.unit(column):
        return [unit]
    if name == "P" and is_pvgis(table):
        return [Unit("W", "power", 1e-6)]  # its JSON and its short CSV have no legend
    if (beside := _unit_column(table, column)) is not None:
        texts = [row.at(beside) or table.filled(beside)[0] for row in table.rows]
    elif title := _in_titles(table, column, quantity):
        texts = [title]
        if len(columns.value_columns(table, timed)) > 1:
            # Among several series, the title may be about another.
            unit, kind = _of_price(table, name, quantity, parse_unit(title)), columns.kind_in(name)
            if not unit or not columns.fits(unit.kind, quantity or _QUANTITIES.get(kind)):
                return None
            note(f"{quoted(name)} is taken to be in {title}, the file's only unit (--unit)")
    else:
        unit = _of_price(table, name, quantity, _mentioned(table, timed))
        if not unit or not columns.fits(unit.kind, quantity):
            return None
        note(f"{quoted(name)} is taken to be in {unit.name}, the file's only unit (--unit)")
        return [unit]
    units = {
        text: _of_price(table, name, quantity, parse_unit(text)) for text in dict.fromkeys(texts)
    }
    if len({unit and unit.kind for unit in units.values()}) > 1 and beside is not None:
        choice = quoted(f"{table.names[beside]}={next(t for t in units if units[t])}")
        raise fault(
            "", f"mixes the units {listed(units)}. Set where (--where {choice}) to pick one"
        )
    known = {text: unit or Unit(text, "other") for text, unit in units.items()}
    return [known[text] for text in (texts if len(known) > 1 else known)]


def _of_price(table: Table, name: str, quantity: Quantity | None, unit: Unit | None) -> Unit | None:
    """Beside a price, `unit: kWh` says what it is the price of."""
    if not unit or unit.kind != "energy":
        return unit
    cells = [cell for n in table.matches("currency") for cell in table.filled(n)]
    money = next(iter(table.facts("currency") + cells), "")
    if columns.kind_in(name) == "price" or (
        money and quantity == "price" and not columns.kind_in(name)
    ):
        return parse_unit(f"{money}/{unit.name}") or parse_unit(f"/{unit.name}")
    return unit


def units_of(
    table: Table,
    column: int,
    timed: set[int],
    given: str | None,
    quantity: Quantity | None,
    note: Note,
) -> list[Unit]:
    """As `stated_units`, or else as set or assumed. A unit that is assumed has no name."""
    name = quoted(table.names[column])
    said, unit = f"values are from {name}", parse_unit(given) if given else None
    units = [unit] if unit else stated_units(table, column, timed, quantity, note)
    if units and quantity and not columns.fits(units[0].kind, quantity):
        raise fault(
            "",
            f"{name} is in {units[0].name}, which does not convert to {_UNITS[quantity]}. "
            "Set column (--column), or unit (--unit) if that is wrong",
        )
    if units:
        converted = ", converted" if quantity and units[0].factor != 1 else ""
        note(Detail(f"{said}, in {' and '.join(dict.fromkeys(u.name for u in units))}{converted}"))
        return units
    plain = unicodedata.normalize("NFKC", table.names[column])
    is_foreign = any(
        len(word) > 2 and is_foreign_unit(word) for word in [*words(plain), *plain.split()]
    )
    if quantity in ("power", "price") and (
        is_foreign or re.search(r"[(\[]|(?i:[kmg]va|[kmg]wh?/)", plain)
    ):
        raise fault(
            "", f"the unit of {name} is not known. Set unit (--unit), such as kW or EUR/MWh"
        )
    for other, heading in enumerate(table.names if quantity in ("power", "price") else ()):
        if re.fullmatch(f"(?i){_KEY}", heading) and (cells := table.filled(other)):
            cause = f"{quoted(cells[0])} under {quoted(heading)} is no known unit"
            note(Caution(f"{cause}. If it is that of {name}, set unit (--unit)"))
    if quantity:
        # Traffic tables count the vehicles in each row, whatever the request makes of them.
        unit = Unit("", "count" if quantity == "flow" else quantity)
        taken = _UNITS["count" if unit.adds else quantity]
        note(f"{said}, which states no unit, and are taken as {taken}. If not, set unit (--unit)")
        return [unit]
    unit = columns.implied_unit(table, column, timed)
    kind = unit.kind if unit else "rate"
    note(f"{said}, which states no unit, and are taken as a {kind}. If not, set unit (--unit)")
    return [unit or Unit("", "other")]


def check_scale(table: Table, unit: Unit, values: list[float | None], note: Note) -> None:
    """Warn where the file suggests that its numbers are not in whole units."""
    for fact in table.facts(r"(?:\w+ ?)?multiplier|scal(?:e|ing)[ _]?factor|(?:wandler)?faktor"):
        if (factor := number(fact, "point") or number(fact, "comma")) not in (None, 0, 1):
            cause = f"the file gives a factor of {factor:g}, which is not applied"
            note(Caution(f"{cause}. Set scale (--scale {factor:g}), or to 1 if the values have it"))
    if unit.name in ("mW", "mWh"):
        said = f"{unit.name} is taken as M{unit.name[1:]}"
        note(Caution(f"{said}. If it is milli, set scale (--scale 1e-9)"))
    money = re.split(r"/| per ", unit.name)[0].strip()
    if unit.kind == "price" and round(unit.factor) == 1000 and not _SMALL_MONEY.fullmatch(money):
        usual = median([value for value in values if value is not None] or [0])
        if usual > _HIGHEST_USUAL_PRICE:
            cause = f"{usual:.3g} is very high for a price in {unit.name}"
            note(Caution(f"{cause}. If it is in hundredths, set unit (--unit ct/kWh)"))
