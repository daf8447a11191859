"""Units as files spell them, and the quantities that a request is made of."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Quantity = Literal["power", "price", "count", "flow", "fraction"]
"""In MW, per MWh, vehicles in a slot, vehicles per hour, and as a share of 1."""

Kind = Literal["power", "energy", "price", "count", "flow", "fraction", "other"]

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_CENTS = re.compile(
    r"p|gbx|¢|pence|öre|øre|ore|snt|rp\.?|rappen|gr\.?|grosz\w*|hal\w*|paise|bani|"
    r"(eur?o?|€|us[d]?|\$)?-?(c|cts?|[cs][eé]nt(?!ral)[^\W\d]{0,5})\.?([€$]|eur|usd)?"
)
_SPELLED = re.compile(
    r"(?<![a-z])(kilo|mega|giga)?[ _-]?(?:watts?|vatios?)(?:[ _-]?(hours?|stunden?|heures?|hora))?",
    re.I,
)
_CHINESE = re.compile(r"([千兆])瓦(小?[时時])?")
_HOURS = re.compile(r"(?i)(?<![a-z])([kmg]w)[-·*. ]?h(?:ou)?r?s?(?![a-z\d])")
_MULTIPLE = re.compile(r"(?:[x*\u00d7]|(?=0\.0*1\D|10\^))(0\.0*1|10+)(?:\^(\d))?|万")
_CYRILLIC = re.compile(r"([\u043a\u041c])?\u0412\u0442([\u00b7*.]?\u0447)?")
_SYMBOLS = {"k": "k", "m": "M", "g": "G", "\u043a": "k", "\u043c": "M", "千": "k", "兆": "M"}
_CODES = {"kwt": "kw", "maw": "mw", "wtt": "w", "whr": "wh"}  # of UN/CEFACT, as markets use them
_GLUED = re.compile(
    r"(?<![/A-Z])(?:[MKG][Ww]h?|kWh?)(?![a-z/]|[A-Z]\b)|(?<=[a-z\d])(?<!\bk)Wh(?![a-z/])|"
    r"(?<=[a-z]{2})W$|^(?:kwh?|[Ww]h)(?=[A-Z])|"
    r"(?i:(?:(?<=[a-z]{3})|(?<=_c)|(?<=_ct))(?:kwh?|mwh?)$)"
)
_FOREIGN = re.compile(
    r"[kmg]?(var?h?|j)|k?[av]|hz|m3|l|therms?|°[cf]|k?w/m2|m/s|km/h|[kmg]wp|twh|uom \d*", re.I
)


@dataclass(frozen=True)
class Unit:
    """`factor` converts to MW, MWh, a price per MWh, vehicles or a share of 1."""

    name: str
    kind: Kind
    factor: float = 1

    @property
    def adds(self) -> bool:
        """Whether values add up over time. The others are averaged."""
        return self.kind in ("energy", "count")


def _plain(text: str) -> str:
    """Full-width brackets and letters as ASCII, and `kilowatt-hours` as `kWh`."""

    def symbol(match: re.Match[str]) -> str:
        prefix = _SYMBOLS.get((match[1] or " ")[0].lower(), "")
        return f" {prefix}W{'h' if match[2] else ''} "

    text = unicodedata.normalize("NFKC", text[:300]).translate(
        str.maketrans("\u3010\u3011\u3014\u3015{}<>", "[][][][]")
    )
    for spelling in (_CYRILLIC, _CHINESE, _SPELLED):
        text = spelling.sub(symbol, text)
    return _HOURS.sub(lambda match: match[0] if len(match[0]) == 3 else f"{match[1]}h", text)


def is_foreign_unit(text: str) -> bool:
    """Whether the text is a unit that no series of a request can be in, such as kVA."""
    return bool(_FOREIGN.fullmatch(_plain(text).strip("()[] ")))


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells, if any."""
    name = _plain(text).strip().strip("()[]").strip().removesuffix(".")
    plain = re.sub(r"[\s_]+(?:per|pro|par|por)[\s_]+", "/", name.lower()).replace(" ", "")
    # An energy for each row's own interval, as in kWh/15min.
    plain = re.sub(r"(?<=wh)/(hh|(5|10|15|30)min|interval\w*|period|viertelstunde)$", "", plain)
    times, bare = 1.0, _CODES.get(plain, plain).replace("wh/h", "w")
    if multiple := _MULTIPLE.match(bare):
        times, bare = float(multiple[1] or 1e4) ** int(multiple[2] or 1), bare[multiple.end() :]
    if power := re.fullmatch(r"([kmg]?)w(h?)(e|el|ac|dc)?", bare):
        return Unit(name, "energy" if power[2] else "power", times * _PREFIXES[power[1]])
    if price := re.fullmatch(r"([^/\d]{0,9})/([kmg]?)wh(e|el)?", plain):
        money = 0.01 if _CENTS.fullmatch(price[1]) or name.startswith("GBp") else 1
        return Unit(name, "price", money / _PREFIXES[price[2]])
    if count := re.fullmatch(r"(vehicles?|veh|cars|count)(/h(ou)?r?)?", plain):
        return Unit(name, "flow" if count[2] else "count")
    return Unit(name, "fraction", 0.01) if plain in ("%", "percent") else None


def unit_in(name: str) -> Unit | None:
    """The unit in a column's name, as in `Load (kW)`, `Price [EUR/MWh]` or `load_kw`."""
    name = re.sub(r"(?i)\b([kmg]) (wh?)\b", r"\1\2", _plain(name))
    name = re.sub(r"[(\[]([^()\[\]]{1,9})[)\]] ?(?:/|per )", r" \1/", name)  # as in `(ct)/kWh`
    bracketed = filter(None, map(parse_unit, re.findall(r"[(\[]([^()\[\]]{1,30})[)\]]", name)))
    if unit := min(bracketed, key=lambda unit: unit.kind == "fraction", default=None):
        return _priced(unit, ["", *re.findall(r"(?i)^(?:price|preis|prijs)(?= ?[(\[])", name)])
    name = re.sub(r"(?i)\b(zone|region|area|wing|phase|station|site)[ _]w$", "", name)  # west
    # In `Load/kW` the stroke only sets the unit apart.
    name = re.sub(r"(?i)[/-](?=[kmg]?w$)|-(?=[kmg]wh$)", " ", name)
    parts = [part for part in re.split(r"[\s_,;:.()\[\]]+", name) if part]
    for size in (3, 2, 1):
        for start in range(len(parts) - size, -1, -1):
            piece = parts[start : start + size]
            if size > 1 and not {"per", "pro", "par", "/"} & {piece[1].lower(), piece[0].lower()}:
                continue
            unit = parse_unit(" ".join(piece) if size != 2 else f"/{piece[1]}")
            # A lone W is a unit only at the end of a name; elsewhere it may be west.
            if unit and (unit.name.lower() != "w" or start == len(parts) - 1 or name[0] == " "):
                return _priced(unit, parts[:start])
    glued = _GLUED.search(name)
    found = parse_unit(glued[0]) if glued else None
    return (
        _priced(found, re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name[: glued.start()]))
        if glued and found
        else None
    )


def unit_mentioned(text: str) -> Unit | None:
    """The unit of power, energy or price in a title or a label. `50 kW` is a size, and no unit."""
    unit = unit_in(re.sub(r"(?i)\d[ _,-]*[kmg]?wh?(?![a-z])", "", _plain(text)))
    is_west = unit and unit.name.lower() == "w" and not re.search(r"(?i)watt|[(\[]w", text)
    return unit if unit and unit.kind in ("power", "energy", "price") and not is_west else None


def _priced(unit: Unit, before: list[str]) -> Unit:
    """`price_eur_mwh` is a price, although it ends in a unit of energy."""
    if unit.kind != "energy" or not before:
        return unit
    money = before[-2] if before[-1].lower() == "per" and len(before) > 1 else before[-1]
    if _CENTS.fullmatch(money.lower()) or re.search(
        r"price|preis|prijs|prix|precio|^tariff( per)?$|\b(eur|gbp|usd|sek|nok|dkk|chf)|[€$£]",
        " ".join(before).lower(),
    ):
        return parse_unit(f"{money[-9:]}/{unit.name}") or unit
    return unit
