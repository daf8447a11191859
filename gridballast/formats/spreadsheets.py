"""The parts of a plan as CSV that opens safely in a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any

from gridballast.formats.stays import stay_s
from gridballast_model.request.horizon import Horizon
from gridballast_model.result.parts import Cohort

Row = dict[str, Any]

# Also after a semicolon, which a spreadsheet set to a European locale takes as the separator.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")
_HEADINGS = {
    "routing": ["slot", "start", "origin", "destination", "vehicles"],
    "stations": ["station", "slot", "start"],
    "cohorts": ["station", "cohort", "slot", "start"],
    "reserve": ["direction", "slot", "start"],
    "envelope": ["slot", "start", "basis"],
    "sharing": ["slot", "start", "basis"],
}
# After all others, whose number varies, so that those keep the places that they always had.
_LAST = {"cohorts": ["first_slot_share", "visit", "vehicle_type", "plugs_in_at", "leaves_at"]}


def to_csv(
    rows: Iterable[Mapping[str, Any]], headings: Iterable[str] = (), last: Sequence[str] = ()
) -> str:
    """A table in which no text can run as a formula. Numbers, negative ones too, stay numbers."""
    rows = list(rows)
    names = dict.fromkeys([*headings, *(name for row in rows for name in row)])
    columns = sorted(names, key=lambda name: name in last)
    lines: list[list[Any]] = [columns, *([row.get(name) for name in columns] for row in rows)]
    stream = io.StringIO()
    csv.writer(stream).writerows(
        [_FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in line]
        for line in lines
    )
    text = stream.getvalue()
    # Excel needs the mark to read UTF-8, and some scripts trip over it, so only when it matters.
    return text if text.isascii() else f"\ufeff{text}"


def part_as_csv(table: str, part_json: str, horizon: Horizon) -> str:
    """`table` names the part, or its second table: stations' `cohorts`, envelope's `sharing`."""
    starts = [_time(horizon, 60 * horizon.step_minutes * slot) for slot in range(horizon.steps)]
    rows = _rows(table, json.loads(part_json), horizon)
    return to_csv(
        (row | {"start": starts[row["slot"]]} for row in rows),
        _HEADINGS.get(table, ["scenario", "slot", "start"]),
        _LAST.get(table, ()),
    )


def _time(horizon: Horizon, seconds: int) -> str:
    moment = horizon.slot_start(0) + timedelta(seconds=seconds)
    return moment.astimezone(horizon.start.tzinfo).isoformat()


def _rows(table: str, part: dict[str, Any], horizon: Horizon) -> Iterator[Row]:
    if table == "routing":
        yield from part["moves"]
    elif table == "stations":
        for station, plan in part.items():
            types = (one for one in plan.get("by_type") or () if one["vehicle_type"] is not None)
            named = {one["vehicle_type"]: one for one in types}
            yield from _by_slot({"station": station}, plan | {"by_type": named})
    elif table == "cohorts":
        for station, plan in part.items():
            for index, cohort in enumerate(plan["cohorts"]):
                yield from _cohort_rows({"station": station, "cohort": index}, cohort, horizon)
    elif table == "reserve":
        for direction in ("up", "down"):
            if part and part[direction]:
                edge = {"net_load_mw": part["net_load_mw"]} | part[direction]
                yield from _by_slot({"direction": direction}, edge)
    elif table in ("envelope", "sharing"):
        for slot in part["slots"]:
            yield from _envelope_rows(table, slot)
    else:
        for scenario, plan in part["scenarios"].items():
            yield from _by_slot({"scenario": scenario}, plan)


def _cohort_rows(place: Row, cohort: dict[str, Any], horizon: Horizon) -> Iterator[Row]:
    whole = Cohort.model_validate(cohort)
    fixed = {name: cohort[name] for name in ("vehicles", "stay_slots", "shortfall_kwh")}
    start_s, end_s = stay_s(whole, horizon)
    stay = {
        "last_slot_share": whole.last_slot_share,
        "first_slot_share": whole.first_slot_share,
        "visit": whole.visit,
        "vehicle_type": whole.vehicle_type,
        "plugs_in_at": _time(horizon, start_s),
        "leaves_at": _time(horizon, end_s),
    }
    return (row | stay for row in _by_slot(fixed | place, cohort, first=whole.slot))


def _envelope_rows(table: str, slot: dict[str, Any]) -> Iterator[Row]:
    """A row for each point of each curve. A point of the envelope repeats its curve's terms."""
    for curve in slot["curves"]:
        terms = {"slot": slot["slot"], "basis": curve["basis"]}
        if table == "envelope":
            terms |= {name: slot[name] for name in ("min_net_load_mw", "max_net_load_mw")}
            terms |= {path: one for path, one in leaves(curve) if not isinstance(one, list)}
        for point in _points(curve["points" if table == "envelope" else "sharing"]):
            yield point | terms


def _by_slot(fixed: Row, plan: dict[str, Any], first: int = 0) -> Iterator[Row]:
    for age, point in enumerate(_points(plan)):
        yield fixed | {"slot": first + age} | point


def _points(record: dict[str, Any]) -> Iterator[Row]:
    """A row for each place in the record's lists of numbers."""
    series = {
        path: values
        for path, values in leaves(record)
        if isinstance(values, list) and values and not isinstance(values[0], dict)
    }
    for values in zip(*series.values(), strict=True):
        yield dict(zip(series, values, strict=True))


def leaves(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """All that is no object, named by its path in the JSON."""
    for name, item in record.items():
        if isinstance(item, dict):
            yield from leaves(item, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", item
