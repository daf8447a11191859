"""The tables in a JSON document, wherever they are nested."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any

from gridballast.formats.tables.numerals import is_number
from gridballast.formats.tables.stamps import (
    PERIOD_MINUTES,
    is_clock,
    is_unix_time,
    parse_span,
    unix_seconds,
)

Record = dict[str, Any]
_MAX_DEPTH = 12
_MAX_BRANCHES = 100
_SUMMARY = 5  # a table with so many times fewer rows than another sums that one up


@dataclass(frozen=True)
class JsonTable:
    """Records with no nesting: a nested value is named by its path, as in `price.value`."""

    path: str
    records: list[Record]
    facts: list[str]
    """The single values around the table, the nearest first, as `key: value`."""
    has_names: bool = True
    inherited: set[str] = field(default_factory=set)
    """The columns that come from the records that this list is nested in."""
    parent: "JsonTable | None" = None

    @cached_property
    def names(self) -> list[str]:
        """Of the columns."""
        return list(dict.fromkeys(name for record in self.records for name in record))

    @cached_property
    def timed(self) -> set[str]:
        """The columns that hold times."""
        return {n for one in self.records[:20] for n, value in one.items() if _is_time(value)}

    @property
    def has_own_times(self) -> bool:
        """Finer ones than those of the records around it."""
        own = [name.lower() for name in self.names if name not in self.inherited]
        return bool(self.timed - self.inherited or {"period", "hour", "position"} & set(own))

    @cached_property
    def has_numbers(self) -> bool:
        """Beside the times."""
        spread = self.records[:: max(1, len(self.records) // 300)]
        return any(n not in self.timed and is_number(str(v)) for r in spread for n, v in r.items())


def _is_time(value: Any) -> bool:
    return bool(parse_span(str(value))) or is_unix_time(str(value))


def flat(record: Record, prefix: str = "", depth: int = 0) -> Record:
    """A record with the values of its nested objects beside its own."""
    found: Record = {}
    for name, value in record.items():
        if isinstance(value, dict) and depth < _MAX_DEPTH and not _is_series(value):
            found |= flat(value, f"{prefix}{name}.", depth + 1)
        else:
            found[f"{prefix}{name}"] = value
    return found


def _is_by_time(value: Any) -> bool:
    return isinstance(value, dict) and bool(value) and all(map(_is_time, islice(value, 5)))


def _is_by_offset(value: Any) -> bool:
    """Whether a mapping's keys are seconds from some start, as in `{"0": 5, "300": 7}`."""
    keys = list(islice(value, 9)) if isinstance(value, dict) else []
    return len(keys) > 3 and all(re.fullmatch(r"\d{1,8}", k) and not int(k) % 60 for k in keys)


def _is_series(value: Any) -> bool:
    return _is_by_time(value) or _is_by_offset(value)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _holds_table(value: Any) -> bool:
    inside = flat(value).values() if isinstance(value, dict) and not _is_series(value) else [value]
    return any(_is_nested(item) and len(item) > 3 for item in inside)


def _facts(holder: Record) -> list[str]:
    # What stands beside another table, such as its unit, says nothing of this one.
    own = flat({name: value for name, value in holder.items() if not _holds_table(value)})
    scalars = ((name, value) for name, value in own.items() if not _is_nested(value))
    return [f"{name}: {value}"[:300] for name, value in islice(scalars, 200)]


def _is_whole_day(value: Any) -> bool:
    is_counted = isinstance(value, list) and len(value) in PERIOD_MINUTES
    return is_counted and all(
        item is None or (is_number(str(item)) and not _is_time(item)) for item in value
    )


def _by_period(values: Any, name: str) -> list[Record]:
    return [{"period": number, name: item} for number, item in enumerate(values, 1)]


def _fact(facts: tuple[str, ...], key: str) -> str | None:
    """The nearest time among the facts whose key matches a pattern."""
    pairs = (fact.partition(": ") for fact in facts)
    found = (text for name, _, text in pairs if re.fullmatch(key, name.lower()))
    return next(filter(parse_span, found), None)


def _dated_by_facts(value: Any, name: str, facts: tuple[str, ...]) -> list[Record]:
    """Values whose seconds, times of day or hours count from a time that stands beside them."""
    if _is_by_offset(value) and (start := _fact(facts, r"(start|from)_?(date|time)?")):
        with suppress(ValueError, OverflowError):
            first = datetime.fromisoformat(start)
            return [
                {"time": (first + timedelta(seconds=int(key))).isoformat(), name: item}
                for key, item in value.items()
            ]
    records = _records(value, name)
    if isinstance(value, dict) and value and all(map(is_clock, islice(value, 5))):
        records = [
            {"clock": clock} | (flat(item) if isinstance(item, dict) else {name: item})
            for clock, item in value.items()
        ]
    day = _fact(facts, r"(delivery|trading|settlement|business)?_?(date|day|datum)")
    if day and _is_whole_day(value):
        records = _by_period(value, name)
    if not day or len(records) < 23 or any(map(_is_time, records[0].values())):
        return records
    return [{"date": day} | record for record in records]


def _by_time(mapping: Record, name: str) -> list[Record]:
    """`{stamp: value}`, `{stamp: record}` or `{day: [records]}`."""
    records: list[Record] = []
    for stamp, value in mapping.items():
        if (span := parse_span(stamp)) and not span.start.seconds and _is_whole_day(value):
            records += [{"date": stamp} | record for record in _by_period(value, name)]
        elif isinstance(value, list) and not all(isinstance(item, dict) for item in value):
            records.append({"time": stamp} | {f"{name} {n}": v for n, v in enumerate(value, 1)})
        elif _is_by_time(value):
            records += [{"time": inner, name: item} for inner, item in value.items()]
        else:
            for item in value if isinstance(value, list) else [value]:
                own = flat(item) if isinstance(item, dict) else {name: item}
                records.append({"date" if "time" in own else "time": stamp} | own)
    return records


def _columns(holder: Record) -> list[Record]:
    """Equally long lists, mappings with the same keys, or rows beside their names, as records."""
    lists = {name: item for name, item in holder.items() if isinstance(item, list) and item}
    names = next((lists[key] for key in ("columns", "header", "meta") if key in lists), None)
    rows = lists.get("data") or lists.get("values") or lists.get("rows")
    if names and rows and all(isinstance(row, list) and len(row) == len(names) for row in rows):
        index = lists.get("index", [])
        return [
            ({"time": index[n]} if n < len(index) else {})
            | dict(zip(map(str, names), row, strict=True))
            for n, row in enumerate(rows)
        ]
    columns = {name: item for name, item in lists.items() if not any(map(_is_nested, item))}
    for item in (item for items in lists.values() for item in items[:_MAX_BRANCHES]):
        if isinstance(item, dict) and "name" in item and isinstance(item.get("data"), list):
            columns[str(item["name"])] = item["data"]
    if len(columns) == 1 and (times := _steps(holder, len(*columns.values()))):
        columns = {"time": times} | columns
    maps = {n: m for n, m in holder.items() if isinstance(m, dict) and len(m) > 1}
    keys = max((list(m) for m in maps.values()), key=len, default=[])
    if keys and (_is_time(keys[0]) or keys[0].isdigit()):
        alike = {name: list(m.values()) for name, m in maps.items() if list(m) == keys}
        if len(alike) > 1 and not any(_is_nested(values[0]) for values in alike.values()):
            columns = ({"time": keys} if _is_time(keys[0]) else {}) | alike
    longest = max(map(len, columns.values()), default=0)
    columns = {name: item for name, item in columns.items() if len(item) == longest}
    if len(columns) < 2:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _steps(holder: Record, count: int) -> list[str]:
    """The times of a bare list, from a start and a step such as `PT15M` or 900 beside it."""
    texts = {name.lower(): str(value) for name, value in holder.items() if not _is_nested(value)}
    starts = [text for n, text in texts.items() if ("start" in n or n == "from") and _is_time(text)]
    steps = [seconds for name, text in texts.items() if (seconds := _step_seconds(name, text))]
    try:
        [start], [step] = starts, steps
        if is_unix_time(start):
            start = datetime.fromtimestamp(unix_seconds(start), UTC).isoformat()
        first = datetime.fromisoformat(start)
        return [(first + timedelta(seconds=n * step)).isoformat() for n in range(count)]
    except (ValueError, OverflowError):
        return []


def _step_seconds(name: str, text: str) -> int | None:
    if iso := re.fullmatch(r"PT(\d{1,3})([MH])", text):
        return None if name == "duration" else int(iso[1]) * (3600 if iso[2] == "H" else 60)
    if not (re.search("interval|step|resolution", name) and re.fullmatch(r"\d{1,4}", text)):
        return None
    if "min" in name:
        return 60 * int(text)
    return int(text) if "sec" in name or text in ("300", "600", "900", "1800", "3600") else None


def _nested(table: JsonTable, depth: int) -> Iterator[JsonTable]:
    """The lists inside records, joined, with the labels and times of the record around each."""
    nested = dict.fromkeys(n for one in table.records for n, v in one.items() if _is_nested(v))
    for name in islice(nested, _MAX_BRANCHES):
        path, records, inherited = f"{table.path}.{name}".lstrip("."), [], set[str]()
        for outer in table.records:
            labels = {
                key: value
                for key, value in islice(outer.items(), 50)
                if (isinstance(value, str) and not is_number(value))
                or (not _is_nested(value) and (key in table.timed or re.search("(?i)id$", key)))
            }
            inner, last = outer.get(name), name.rpartition(".")[2]
            for own in (_by_period if _is_whole_day(inner) else _records)(inner, last):
                records.append(own | {key: v for key, v in labels.items() if key not in own})
                inherited |= labels.keys() - own.keys()
        if records and depth < _MAX_DEPTH:
            joined = JsonTable(path, records, table.facts, inherited=inherited, parent=table)
            yield joined
            yield from _nested(joined, depth + 3)


def _records(value: Any, name: str) -> list[Record]:
    if _is_by_time(value):
        return _by_time(value, name or "value")
    if not isinstance(value, list):
        return []
    if all(isinstance(item, list) and len(item) == 2 and _is_time(item[0]) for item in value):
        return [{"time": stamp, name or "value": item} for stamp, item in value]
    items = (one for item in value for one in (item if isinstance(item, list) else [item]))
    return [flat(item) for item in items if isinstance(item, dict)]


def json_tables(
    value: Any, path: str = "", facts: tuple[str, ...] = (), depth: int = 0
) -> Iterator[JsonTable]:
    """Each list of records or of rows, object of columns, and mapping from time to value."""
    if depth > _MAX_DEPTH:
        return
    if records := _dated_by_facts(value, path.rpartition(".")[2] or "value", facts):
        table = JsonTable(path, records, list(facts))
        if len(value) == 1 and isinstance(value, list) and isinstance(value[0], dict):
            inside = list(json_tables(value[0], path, facts, depth + 1))
            yield from [table] if all(one.path != path for one in inside) else []
            yield from inside
        else:
            yield table
            yield from _nested(table, depth)
    elif isinstance(value, list) and value and all(isinstance(item, list) for item in value):
        rows = [{str(n): cell for n, cell in enumerate(item)} for item in value]
        yield JsonTable(path, rows, list(facts), has_names=False)
    elif isinstance(value, dict):
        facts = (*_facts(value), *facts)
        if records := _columns(value):
            yield JsonTable(path, records, list(facts))
        for name, item in islice(value.items(), _MAX_BRANCHES):
            yield from json_tables(item, f"{path}.{name}".lstrip("."), facts, depth + 1)


def _is_part_of(table: JsonTable, other: JsonTable) -> bool:
    """Whether a table is only a column, or the rows, of the object that holds it."""
    holder, _, name = table.path.rpartition(".")
    alike = table is not other and len(table.records) == len(other.records)
    return alike and holder == other.path and name in (*other.names, "data", "values", "rows")


def likeliest(tables: list[JsonTable], column: str | None, *, events: bool) -> list[JsonTable]:
    """The tables that may be meant. A log of events is the outer list, and a series the finest."""
    found = [table for table in tables if table.timed and (events or table.has_numbers)]
    found = [one for one in found if not any(_is_part_of(one, other) for other in found)]
    if column:
        wanted = column.casefold()
        found = [one for one in found if any(wanted in n.casefold() for n in one.names)] or found
    kept = {id(table) for table in found}
    if events:
        found = [t for t in found if not any(_is_inside(t, other) for other in found)]
    else:
        found = [t for t in found if t.has_own_times or id(t.parent) not in kept]
    most = max((len(table.records) for table in found), default=0)
    found = [table for table in found if len(table.records) * _SUMMARY > most]
    return _joined(found) or found


def _is_inside(table: JsonTable, other: JsonTable) -> bool:
    within = table is not other and table.path.startswith(f"{other.path}.".lstrip("."))
    return within and any("start" in name.lower() for name in other.timed)


def _joined(tables: list[JsonTable]) -> list[JsonTable]:
    """Lists that continue one another, such as `today` and `tomorrow`, as one."""
    if len(tables) < 2 or any(table.names != tables[0].names for table in tables):
        return []
    name = min(tables[0].timed)
    times = [{str(record.get(name)) for record in table.records} for table in tables]
    if len(set().union(*times)) < sum(map(len, times)):
        return []
    records = [record for table in tables for record in table.records]
    return [JsonTable(" and ".join(table.path for table in tables), records, tables[0].facts)]
