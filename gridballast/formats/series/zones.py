"""The zone that a file gives for its stamps: in a column's name, a title, a key or a column."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from gridballast.formats.faults import fault, quoted
from gridballast.formats.tables.settings import find_zone, zone_of_city
from gridballast.formats.tables.stamps import ABOUT_THE_RECORD
from gridballast.formats.tables.table import Table, squeezed, words

OFFSETS_H: dict[str, float] = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1}
OFFSETS_H |= {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9}
OFFSETS_H |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
OFFSETS_H |= {"AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "AWST": 8, "NZST": 12, "NZDT": 13}
# In a header these name a region's clock, summer time included.
_REGIONS = {"cet": "CET", "cest": "CET", "mez": "CET", "mesz": "CET", "eet": "EET", "eest": "EET"}
_REGIONS |= {"wet": "WET", "bst": "Europe/London", "utc": "UTC", "gmt": "UTC", "zulu": "UTC"}
_REGIONS |= {"jst": "Asia/Tokyo", "kst": "Asia/Seoul", "sgt": "Asia/Singapore", "msk": "+03:00"}
_REGIONS |= {"hkt": "Asia/Hong_Kong", "sast": "+02:00", "brt": "-03:00", "pkt": "+05:00"}
# Other ways to name a zone, and mentions of UTC that name none.
_RESPELLINGS = [
    (re.compile(pattern, re.I), replacement)
    for pattern, replacement in (
        (r"\b(not|no|nicht|from|instead of|rather than) (in )?(UTC|GMT)\b", ""),
        (r"GMT Standard Time|\bUK (local )?time", "Europe/London"),
        (r"universal time|greenwich mean|weltzeit|temps universel|\(Z\)|_z$|utc0\b", " UTC "),
        (r"central europe|mitteleurop|w\. europe", " CET "),
        (r"eastern europe", " EET "),
        (r"\bNEM time", "UTC+10"),
        (r"(UTC|GMT)[ _]?(?:plus|p)[ _]?(?=\d)", r"\1+"),
        (r"(UTC|GMT)[ _]?(?:minus|m)[ _]?(?=\d)", r"\1-"),
        (r"^(\D*[^\W\d] [(\[]?)(?<!UTC )(?<!GMT )([+-]\d\d:\d\d)[)\]]?$", r"\1UTC\2"),
    )
]
_NO_SUMMER_TIME = re.compile(
    r"^(?!.*(summer|sommer|of.use|tarif)).*((local|\bin|\bare|[(:,]) ?standard time|\bLST\b|"
    r"(winter|normal)[ -]?(zeit|time|tijd|tid))|"
    r"\b(no|without|ohne|keine|not (adjusted|corrected) for) (dst|daylight|summer|sommerzeit)",
    re.I,
)
_IN_ZONE = re.compile(r"(^\W*|[(\[]|\b(in|en|em|[Hh]orario) )(UTC|GMT|CET)\b(?! [A-Za-z])")
_AMERICAN = {"E": "New_York", "C": "Chicago", "M": "Denver", "P": "Los_Angeles"}
_ABBREVIATION = re.compile(r"[ACEIMPH][SD]T|[ECMP]PT|A[ECW][SD]T|NZ[SD]T")
_SPELLED = re.compile(r"(?i)\b([ecmp])(?:astern|entral|ountain|acific) (?:([sdp])\w+ )?time")
ZONE_KEY = r"time[ _]?zone(?:[ _]?(?:id|name))?|tz|zeitzone|tijdzone|fuseau horaire|zona horaria"
OFFSET_KEY = r"(?:utc|gmt|tz)[ _]?offset(?:[ _]\(?(?:h|min|s)\w*\)?)?|offset (?:from|to) utc"
_HOUR = timedelta(hours=1)


def _zone_in(text: str) -> tzinfo | None:
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    # Windows names a zone by its winter offset and some cities, which keep summer time.
    cities = re.search(r"(?:UTC|GMT)(?:[+-]\d\d:\d\d)?\) ([A-Z].*)", text)
    for city in cities[1].split(",")[:9] if cities else ():
        if zone := zone_of_city(city):
            return zone
    for name in re.findall(r"[A-Z][A-Za-z]+/[A-Z][\w/+-]+", text):
        if zone := find_zone(name):
            return zone
    glued = re.findall(r"(?<=time|date|tamp)(?:utc|gmt)|^utc|^gmt|utc$|gmt$", squeezed(text))
    present = {*words(text), *glued}
    regions = [zone for word, zone in _REGIONS.items() if word in present]
    offsets = set(map(find_zone, re.findall(r"(?i:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?", text)))
    if offsets:
        # In `CET (UTC+1)` and `UTC+1 in winter`, the offset is not that of the whole year.
        regions = [zone for zone in regions if zone != "UTC"]
        is_seasonal = re.search(r"(?i)\b(in|im) (winter|summer|sommer)|\d/\+\d", text)
        if not regions and len(offsets) == 1 and not is_seasonal:
            return offsets.pop()
    return find_zone(regions[0]) if regions else None


def is_pvgis(table: Table) -> bool:
    """PVGIS states no zone: its stamps are UTC, at the minute of the hour that it sampled."""
    compact = any(re.fullmatch(r"\d{8}:\d{4}", cell) for cell in table.rows[0].cells)
    return compact or "PVGIS" in table.remarks


def as_offset(fact: str) -> str:
    """A bare offset, in hours, minutes or seconds, as `UTC+01:00`."""
    if re.fullmatch(r"[+-]?\d{1,5}(\.\d+)?", fact):
        size = abs(float(fact))
        minutes = round(size * 60 if size <= 14 else size if size < 900 else size / 60)
        return f"UTC{'-' if fact[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"
    return f"UTC{fact}" if re.fullmatch(r"[+-]\d\d?:\d\d", fact) else fact


def _is_of_record(line: str) -> bool:
    return bool(ABOUT_THE_RECORD.search(line.lower())) and not re.search(r"(?i)\btimes\b", line)


def _statements(table: Table, name: str, column: int) -> list[str]:
    """What may name a column's zone, the most direct first."""
    own = re.escape(table.names[column])
    said = [name, *re.findall(rf"(?i)(?<!\w){own} in ([^,\n]+)", table.remarks)]
    # A service that is asked for a zone applies its present offset to the whole file.
    said += map(as_offset, table.facts("utc_offset_seconds"))
    for fact in table.facts(rf"{ZONE_KEY}|{OFFSET_KEY}|time[ _]?(?:standard|base|reference)"):
        said.append(as_offset(fact))
    for index, other in enumerate(table.names):
        if re.fullmatch(ZONE_KEY, other, re.I) and len(cells := set(table.filled(index))) == 1:
            said.append(cells.pop())
    for line in re.split(r"\n|[;.] ", table.remarks):
        # Not a line that gives one time, such as that of the export. Two give the file's period.
        clocks = re.findall(r"(?<![-+:\d])\d\d?:\d\d", line)
        if len(clocks) == 1 or ((clocks or re.search(r"\d{4}", line)) and _is_of_record(line)):
            continue
        if about := re.search(
            rf"(?i)(?:{ZONE_KEY}|\b(?:times?|timestamps?|zeit\w*|dates|hours)\b).*", line
        ):
            said.append(about[0])
        if _IN_ZONE.search(line) or _NO_SUMMER_TIME.search(line):
            said.append(line)
    if "local" in words(name):
        return [text for text in said if str(_zone_in(text)) != "UTC"]
    return said


def stated_zone(table: Table, name: str, column: int) -> tzinfo | None:
    """The zone that the file gives beyond doubt for the times in a column."""
    statements = _statements(table, name, column)
    for text in statements:
        if zone := _zone_in(text):
            if any(map(_NO_SUMMER_TIME.search, statements)) and str(zone) != "UTC":
                return standard_time(zone)
            return UTC if str(zone) == "UTC" else zone
    return UTC if is_pvgis(table) else None


def abbreviated_zone(table: Table, name: str, column: int, site: tzinfo) -> tzinfo | None:
    """EST and its like stand for several zones, so they are read as at the site, or refused."""
    statements = _statements(table, name, column)
    for text in statements:
        tokens = [w.upper() for w in words(text) if text == name or w.upper() in text]
        tokens += [f"{m[1]}{m[2] or 'P'}T".upper() for m in _SPELLED.finditer(text)]
        tokens += [f"{m[1]}PT" for m in re.finditer(r"\(([ECMP])T\)", text)]
        if not (said := sorted(filter(_ABBREVIATION.fullmatch, set(tokens)))):
            continue
        is_american = str(site).startswith(("America/", "US/", "Canada/"))
        clocks = [site]
        if is_american and said[0][0] in _AMERICAN and len(said[0]) == 3:
            clocks.append(find_zone(f"America/{_AMERICAN[said[0][0]]}") or site)
        for clock in clocks:
            seasons = [datetime(2020, month, 1, tzinfo=clock) for month in (1, 7)]
            offsets = {season.tzname(): season.utcoffset() or timedelta() for season in seasons}
            if (
                len(said) == 1
                and offsets.get(said[0]) == min(offsets.values())
                and said[0] != "IST"
            ):
                return timezone(offsets[said[0]]) if len(offsets) > 1 else clock
            if offsets.keys() & {*said, said[0].replace("PT", "DT")}:
                return clock
        if said[0] in ("AEST", "ACST", "AWST", "NZST") and len(said) == 1:
            return timezone(timedelta(hours=OFFSETS_H[said[0]]))
        cause = f"{quoted(text)} names a zone that is not {site}"
        raise fault("", f"{cause}. Set the file's timezone (--file-timezone)")
    return standard_time(site) if any(map(_NO_SUMMER_TIME.search, statements)) else None


def offset_of(name: str, wall: datetime, zone: tzinfo) -> tzinfo | None:
    """The zone that ends a stamp. An abbreviation is first tried as that of `zone`."""
    if name[-1].isdigit() or "/" in name:
        return find_zone(name)
    for fold in (0, 1):
        local = wall.replace(tzinfo=zone, fold=fold)
        if local.tzname() == name.upper():
            return timezone(local.utcoffset() or timedelta())
    hours = OFFSETS_H.get(name.upper())
    return None if hours is None else timezone(timedelta(hours=hours))


def standard_time(zone: tzinfo) -> tzinfo:
    """A zone's winter clock, all year."""
    return timezone(min(zone.utcoffset(datetime(2025, n, 1)) or timedelta() for n in (1, 7)))


def day_length(day: date, zone: tzinfo) -> timedelta:
    """23, 24 or 25 hours."""
    start, end = (datetime.combine(day + timedelta(n), time(), zone) for n in (0, 1))
    return timedelta(seconds=end.timestamp() - start.timestamp())


def changed_hour(walls: Iterable[datetime], zone: tzinfo, site: tzinfo) -> datetime | None:
    """An hour that the stamps skip or repeat as the site's clocks do, unlike those of `zone`."""
    counts = Counter(wall.replace(minute=0, second=0) for wall in walls)
    found = None
    for day in {hour.date() for hour in counts}:
        if day_length(day, site) == 24 * _HOUR or day_length(day, zone) != 24 * _HOUR:
            continue
        for hour in (datetime.combine(day, time(n)) for n in range(24)):
            early, late = (hour.replace(tzinfo=site, fold=fold).timestamp() for fold in (0, 1))
            if early != late and (usual := counts[hour - _HOUR]) and usual == counts[hour + _HOUR]:
                if counts[hour] != (2 * usual if early < late else 0):
                    return None
                found = hour
    return found
