"""Dates and times as people and programs spell them."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from gridballast.formats.faults import Detail, Note, fault, quoted

# English, German, French, Spanish, Italian and Dutch, as far as tells the months apart.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<y>\d{4}) ?[-/.年년] ?(?P<m>\d\d?) ?[-/.月월] ?(?P<d>\d\d?)[日일.]?",
    r"(?P<y>(?:19|20)\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-2]\d|3[01])",
    r"(?P<d>\d\d?)(?P<mark>[-/.]) ?(?P<m>\d\d?)(?P=mark) ?(?P<y>\d{4}|\d\d(?![:\d]))",
    rf"{_DAY}[-/. ]*(?:de )?{_MONTH}[-/, ]*(?:de )?(?P<y>\d{{4}}|\d\d(?![:\d]))",
    rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+(?P<y>\d{{4}})",
    rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<d>\d\d?)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?P<H>\d\d?)(?:[:.h]?(?P<M>\d\d)(?:[:.]?(?P<S>\d\d)(?:[.,]\d+)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| uhr)?"
    r"(?: ?\(?(?P<zone>z|"
    r"(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z]{2,3}t|utc|mes?z|[a-z]+/[a-z_/-]+)\)?)?"
)
_STAMPS = [re.compile(rf"{_WEEKDAY}{d}(?:(?: at |[t ,:_]*){_CLOCK})?", re.I) for d in _DATES]
_CLOCK_ALONE = re.compile(_CLOCK, re.I)
_SECONDS = {f":{second:02}": second for second in range(60)}
_RANGE = re.compile(r" [-\u2013] | ?[\u2013\u2014] ?| to |(?<=[\dZ])/(?=\d{4}-)")
_BARE_RANGE = re.compile(r"(\d\d?:\d\d(?::\d\d)?)-(\d\d?:\d\d(?::\d\d)?)$")
_HOUR_RANGE = re.compile(r"([012]?\d) ?[-\u2013] ?([012]?\d)")
_PERIOD = re.compile(
    r"(?:(?:h[eh]?|hour|hr|h?ora|[st]?p|qh?|period|int|interval|kwh)[ _]?)?"
    # A letter or a star marks the hour that repeats when clocks go back.
    r"(\d{1,3})(?:\.0|q([1-4])|(?<=[23])[abx*]|[時时시])?",
    re.I,
)
# What programs add to a stamp, or put in another order.
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"([+-]\d\d:?\d\d|Z) ?(\([^()]*\)|\[[^\[\]]*\]|[A-Z]{2,5})$", r"\1"),
        (r" (?!UTC|GMT)[A-Z]{3,5} ?([+-]\d\d:?\d\d)$", r"\1"),
        (r"^(\D{3,9} \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", r"\1 \3 \2"),
        (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? (.+\d)( [A-Z]+)?$", r"\2 \1\3"),
        (r"/PT\d+[HM]$", ""),
        (r"(?<=[ T])(0?[123])[AaBb]:", r"\1:"),
        (r'^="(.*)"$|^\'(.*)$', r"\1\2"),
    )
]
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?|/Date\(1\d{12}([+-]\d{4})?\)/")
_DIGITS = str.maketrans("123456789", "0" * 9)
DAY_S = 86400
PERIOD_MINUTES = {hours * 60 // n: n for n in (60, 30, 15, 10, 5) for hours in (23, 24, 25)}
"""The periods of a day of 23, 24 or 25 hours, and how many minutes each lasts."""
_SECOND = timedelta(seconds=1)
ABOUT_THE_RECORD = re.compile(
    r"publi|auction|creat|issue|updat|modif|export|retriev|gateclos|generated|changed|revis|"
    r"emisi|erstellt|download|printed|insert|vintage|asof|^(run|init|reference|load)_?(date|time)"
)
"""Matches the name of the time at which a value was made or stored."""


class Stamp(NamedTuple):
    """A date and time as written, before the order of day and month is known."""

    parts: tuple[int, int, int] | None
    """Year, month and day, or as written if there is a `mark`. None for a time alone."""
    mark: str | None
    seconds: int | None
    zone: str | None


class Span(NamedTuple):
    """A cell that holds a time, or an interval."""

    start: Stamp
    end: Stamp | None


def _stamp(match: re.Match[str]) -> Stamp:
    found = match.groupdict()
    seconds = None
    if found["H"]:
        hour, minute, second = (int(found[part] or 0) for part in "HMS")
        if found["half"] and hour <= 12:
            hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
        # An impossible time is kept, so that its row is refused and not passed over.
        seconds = hour * 3600 + minute * 60 + second if minute < 60 > second else 2 * DAY_S
    if "d" not in found:
        return Stamp(None, None, seconds, found["zone"])
    year, day = int(found["y"]), int(found["d"])
    if name := found.get("name"):
        month = next(n for n, names in enumerate(_MONTHS, 1) if re.match(names, name, re.I))
    else:
        month = int(found["m"])
    parts = (day, month, year) if found.get("mark") else (year, month, day)
    return Stamp(parts, found.get("mark"), seconds, found["zone"])


def _dated(text: str) -> Stamp | None:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _STAMPS)), None)
    if match is None and ":" in text:
        for pattern, replacement in _RESPELLINGS:
            text = pattern.sub(replacement, text)
        match = next(filter(None, (pattern.fullmatch(text) for pattern in _STAMPS)), None)
    return _stamp(match) if match else None


def _undated(text: str) -> Stamp | None:
    match = _CLOCK_ALONE.fullmatch(text)
    return _stamp(match) if match and (":" in text or "h" in text[1:3] or match["half"]) else None


def parse_span(text: str) -> Span | None:
    """A date with or without a time, or an interval that starts with one."""
    if not 6 <= len(text) <= 100:
        return None
    # A long file has few dates and few times of day, so each half is parsed once.
    if len(text) > 10 and text[10] in "T " and (date := _date_half(text[:10])):
        rest = text[19:]
        if rest and rest[0] == "." and rest[1:4].isdigit() and len(rest) > 3:
            rest = rest[1:].lstrip("0123456789")
        second = _SECONDS.get(text[16:19])
        if second is not None and (clock := _clock_half(text[11:16], rest)):
            # Twice as quick as the named tuples' own constructors.
            stamp = tuple.__new__(Stamp, (date[0], date[1], clock[0] + second, clock[1]))
            return tuple.__new__(Span, (stamp, None))
        if other := _other_clock(text[11:19] + rest):
            return Span(Stamp(date.parts, date.mark, other.seconds, other.zone), None)
    return _parse_span(text)


@lru_cache(maxsize=2**13)
def _date_half(text: str) -> Stamp | None:
    stamp = _dated(text) if text[-1].isdigit() else None
    return stamp if stamp and stamp.seconds is None else None


@lru_cache(maxsize=2**13)
def _clock_half(minute: str, rest: str) -> tuple[int, str | None] | None:
    """The seconds until a minute written as HH:MM, and the zone that follows its seconds."""
    stamp = _undated(f"{minute}:00{rest}") if minute[2] == ":" else None
    return (stamp.seconds or 0, stamp.zone) if stamp else None


_other_clock = lru_cache(maxsize=2**17)(_undated)


def are_stamps(cells: Sequence[str]) -> list[bool]:
    """Whether each cell is a date. One that differs from a date only in its digits counts too."""
    shapes, flags = set(), []
    # No cell holds a line break, and one long text is translated far faster than many short ones.
    translated = "\n".join([*cells, ""]).translate(_DIGITS).split("\n")[:-1]
    for cell, shape in zip(cells, translated, strict=True):
        if shape in shapes:
            flags.append(True)
        else:
            flags.append(bool(parse_span(cell)))
            if flags[-1] and not cell.isdigit():
                shapes.add(shape)
    return flags


def is_unix_time(text: str) -> bool:
    """Whether a cell could be seconds from 1970, or thousandths of them, in 2001 to 2033."""
    return bool(_UNIX_TIME.fullmatch(text))


def unix_seconds(text: str) -> int:
    """Of a cell for which `is_unix_time` holds."""
    digits = re.sub(r"\D", "", text.partition("+")[0].partition("-")[0])
    return round(float(f"{digits[:10]}.{digits[10:]}"))


def period_number(text: str) -> int | None:
    """The number of a period of the day, such as `17`, `HE17` or, for 67, `H17Q3`."""
    match = _PERIOD.fullmatch(text)
    if match and match[2]:
        return 4 * (int(match[1]) - 1) + int(match[2])
    return int(match[1]) if match else None


@lru_cache(maxsize=4096)
def _parse_span(text: str) -> Span | None:
    # A plain decimal such as 20200203.5 is a number.
    if re.fullmatch(r"-?\d*[.,]\d+", text):
        return None
    halves = _RANGE.split(text)
    if len(halves) == 2 and (start := _dated(halves[0])):
        if start.seconds is None and _undated(halves[1]):
            return _parse_span(" ".join(halves))
        end = _dated(halves[1]) or _undated(halves[1])
        return Span(start, end) if end else None
    return Span(start, None) if (start := _dated(text)) else None


def is_clock(text: str) -> bool:
    """Whether a cell is a time of day, or a range of them."""
    return len(text) <= 60 and all(map(_undated, _RANGE.split(spaced_range(text), maxsplit=1)))


def spaced_range(text: str) -> str:
    """`00:00-01:00` as an interval, where it would otherwise be a time with an offset."""
    if (hours := _HOUR_RANGE.fullmatch(text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return f"{hours[1]}:00 - {hours[2]}:00"
    return _BARE_RANGE.sub(r"\1 - \2", text)


def date_order(stamps: Iterable[tuple[int, str, Stamp]], hint: str | None, note: Note) -> str:
    """The order that the dates of a column, each with its row and text, show to be theirs."""
    day_first = month_first = either = None
    for row, text, stamp in stamps:
        if stamp.mark and stamp.parts:
            first, second, _ = stamp.parts
            if first > 12 >= second:
                day_first = day_first or (row, text)
            elif second > 12 >= first:
                month_first = month_first or (row, text)
            elif first != second:
                either = either or (row, text, stamp.mark)
    if day_first and month_first:
        raise fault(
            f"row {month_first[0]}",
            f"{quoted(month_first[1])} has the month first, but {quoted(day_first[1])} in row "
            f"{day_first[0]} has the day first; correct the file",
        )
    if day_first or month_first:
        note(Detail(f"dates have the {'day' if day_first else 'month'} first"))
        return "dmy" if day_first else "mdy"
    if either and not hint and either[2] != ".":
        raise fault(
            f"row {either[0]}",
            f"{quoted(either[1])} is ambiguous: is the day or the month first? "
            "Set date_order (--date-order) to dmy or mdy",
        )
    if either:
        note(Detail(f"dates are taken to have the {'month' if hint == 'mdy' else 'day'} first"))
    return hint or "dmy"


def wall_time(stamp: Stamp, order: str) -> datetime | None:
    """The reading on the clock, or None if there is no such date or time."""
    parts, mark, seconds, _ = stamp
    if parts is None or (seconds or 0) > DAY_S:
        return None
    day = _midnight(parts, order if mark else "ymd")
    return day and day + _SECOND * (seconds or 0)


@lru_cache(maxsize=2**13)
def _midnight(parts: tuple[int, int, int], order: str) -> datetime | None:
    named = dict(zip(order, parts, strict=True))
    year = named["y"] + (0 if named["y"] >= 100 else 2000 if named["y"] < 70 else 1900)
    try:
        return datetime(year, named["m"], named["d"]) if 1900 <= year <= 9000 else None
    except ValueError:
        return None
