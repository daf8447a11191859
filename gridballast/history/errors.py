"""Forecast errors from a site's own meters, which have gaps and miss what was held back."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gridballast.formats.faults import Note, listed
from gridballast.formats.series.intervals import Day
from gridballast.history.scenarios import mismatch

FEWEST_DAYS = 2
_MOST_MISSING = 0.25  # of a day's slots
_FAR_ABOVE = 10  # times the highest forecast: a wrong unit or a meter's fault
_NEAR = 0.05  # how closely a source that follows its plan keeps to it

_Floats = NDArray[np.float64]

AssetKey = tuple[str, str]
"""`("load_mw", id)` or `("renewable_mw", id)`."""
Held = Mapping[AssetKey, Mapping[int, tuple[float, float]]]
"""The least and the most MW to which a plan held an asset, by the Unix time of each such slot."""


@dataclass(frozen=True)
class PastDay:
    """What was forecast for a local day, and what was measured. Each has one value a slot."""

    date: dt.date
    forecast: Mapping[AssetKey, Sequence[float]]
    measured: Mapping[AssetKey, Sequence[float | None]]
    """Each slot's mean, or None where there is none."""
    held: Held = field(default_factory=dict)
    """Where the plan curtailed or shed. Not needed if `measured` is what was available."""


@dataclass(frozen=True)
class Errors:
    """Actual less forecast on whole past days."""

    dates: list[dt.date]
    by_asset: dict[AssetKey, _Floats]
    """As (day, slot of a day of 24 hours). An asset with too few days is left out."""
    feeding_in: set[AssetKey]
    """The assets that have been negative."""


@dataclass(frozen=True)
class _Pair:
    """One asset's day."""

    told: _Floats
    real: _Floats
    filled: int
    held: int


def past_errors(
    assets: Sequence[AssetKey], past: Iterable[tuple[Day, PastDay]], note: Note
) -> Errors:
    """The errors of the days that are whole enough. `past` is in order of date."""
    records = list(past)
    days = {day.date: day for day, _ in records}
    pairs = {asset: _pairs(asset, records, note) for asset in assets}
    # A meter that is new must not cost the others their longer history.
    needed = max(FEWEST_DAYS, max(map(len, pairs.values()), default=0) / 2)
    pairs = {asset: found for asset, found in pairs.items() if len(found) >= needed}
    dates = [date for date in days if all(date in found for found in pairs.values())]
    if not pairs or len(dates) < FEWEST_DAYS:
        return Errors([], {}, set())
    first = min(date for found in pairs.values() for date in found)
    span = (first + dt.timedelta(n) for n in range((max(days) - first).days + 1))
    if lost := [str(date) for date in span if date not in dates]:
        why = "a forecast, or over a quarter of a day's measurements"
        note(f"Learning left out the days that lack {why}: {listed(lost, 5)}.")
    used = {asset: [found[date] for date in dates] for asset, found in pairs.items()}
    for asset, own in used.items():
        _describe(asset, own, days[dates[0]].step_minutes, note)
    clocks = [_by_clock(days[date]) for date in dates]
    return Errors(
        dates,
        {
            asset: np.array([(p.real - p.told)[at] for p, at in zip(own, clocks, strict=True)])
            for asset, own in used.items()
        },
        {asset for asset, own in used.items() if any((pair.real < 0).any() for pair in own)},
    )


def _by_clock(day: Day) -> NDArray[np.intp]:
    """A day's slot for each of 24 hours. The hour that a short day lacks takes the nearest."""
    clock = [day.clock_slot(start) for start in day.slots]
    nearest = np.abs(np.subtract.outer(np.arange(24 * 60 // day.step_minutes), clock))
    return np.asarray(nearest.argmin(axis=1))


def _in_slots(values: Sequence[float], slots: int) -> _Floats | None:
    """A forecast may date from when the site's slots had another length."""
    if not values or max(len(values), slots) / min(len(values), slots) not in (1, 2, 4):
        return None
    return np.asarray(np.repeat(values, 4).reshape(slots, -1).mean(axis=1))


def _pairs(
    asset: AssetKey, records: Sequence[tuple[Day, PastDay]], note: Note
) -> dict[dt.date, _Pair]:
    highest = max((abs(mw) for _, one in records for mw in one.forecast.get(asset, ())), default=0)
    found, doubted = {}, 0
    for day, one in records:
        told = _in_slots(one.forecast.get(asset, ()), len(day.slots))
        if told is None or asset not in one.measured:
            continue
        real = np.array(one.measured[asset], float)
        dead = asset[0] == "load_mw" and told.any() and not np.nan_to_num(real).any()
        wrong = ~np.isnan(real) & (dead | (np.abs(real) > _FAR_ABOVE * (highest or np.inf)))
        doubted += int(wrong.sum())
        real[wrong] = np.nan
        if pair := _whole(asset, told, real, day, one.held.get(asset, {})):
            found[day.date] = pair
    if doubted:
        what = f"over {_FAR_ABOVE} times its highest forecast, or a load that is 0 all day"
        note(
            f"Learning ignored {doubted} slots of {'.'.join(asset)} that are {what}. "
            "Check the meter, and the unit of its values and of the forecast."
        )
    return found


def _whole(
    asset: AssetKey, told: _Floats, real: _Floats, day: Day, held: Mapping[int, tuple[float, float]]
) -> _Pair | None:
    if np.isnan(real).all():
        return None
    if asset[0] == "renewable_mw":
        # An inverter reports nothing at night, or its own small use.
        real = np.maximum(np.where(np.isnan(real) & (told <= 0), 0, real), 0)
    missing = np.isnan(real)
    if missing.mean() > _MOST_MISSING:
        return None
    least, most = np.array([held.get(start, (np.nan, np.nan)) for start in day.slots]).T
    leeway = _NEAR * np.abs(told)
    at_limit = (least - leeway <= real) & (real <= most + leeway)
    known, slots = ~missing & ~at_limit, np.arange(len(told))
    guess = told + (np.interp(slots, slots[known], (real - told)[known]) if known.any() else 0)
    # What was held back was at least what the meter saw.
    whole = np.where(known, real, np.fmax(real, guess))
    if not (real < 0).any():
        whole = np.maximum(whole, 0)
    return _Pair(told, whole, int(missing.sum()), int(at_limit.sum()))


def _describe(asset: AssetKey, pairs: Sequence[_Pair], step_minutes: int, note: Note) -> None:
    name, verb = ".".join(asset), "shed" if asset[0] == "load_mw" else "curtailed"
    counts = {
        "with no measurement": sum(pair.filled for pair in pairs),
        f"in which the plan {verb} it": sum(pair.held for pair in pairs),
    }
    if slots := " and ".join(f"{count} slots {what}" for what, count in counts.items() if count):
        note(f"For {name}, {slots} took their error from the slots around them.")
    told, real = np.concatenate([(pair.told, pair.real) for pair in pairs], axis=1)
    if said := mismatch(told, real, step_minutes):
        note(f"For {name}, {said}.")
