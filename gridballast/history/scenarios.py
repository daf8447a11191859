"""A few weighted scenarios, and the reserve: the day's forecast plus the errors of past days."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gridballast.formats.faults import Caution, Detail, Note, fault, ignore
from gridballast.formats.series.intervals import Day
from gridballast.formats.series.reading import Series
from gridballast.history.reserve import ENOUGH_DAYS, Outcomes, learn_reserve, widening
from gridballast_model.request import InvalidInput, limits
from gridballast_model.request.fields import Flag, Part


class ScenarioSettings(Part):
    """How many scenarios to make, from how many days, and how much reserve."""

    count: Annotated[int, Field(ge=1, le=limits.MAX_SCENARIOS)] = 5
    days: Annotated[int, Field(ge=1, le=1000)] = 56
    """How far back to look from the planned day."""
    reserve: Flag = True
    """Whether to learn the reserve too."""
    reserve_quantile: Annotated[float, Field(gt=0.5, lt=1)] = 0.99
    """The share of slots in which net load should not pass each end of the reserve."""


@dataclass(frozen=True)
class Asset:
    """A load or a renewable source: its forecast for the day, and its record if it has one."""

    field: Literal["load_mw", "renewable_mw"]
    id: str
    forecast: list[float]
    record: tuple[Series, Series] | None = None
    """Past forecasts and what came true."""
    max_mw: float | None = None

    @cached_property
    def feeds_in(self) -> bool:
        """Whether it is a load that has been, or is forecast to be, negative."""
        rates = (one.rate for series in self.record or () for one in series.timeline.intervals)
        return self.field == "load_mw" and any(mw < 0 for mw in chain(self.forecast, rates))


@dataclass(frozen=True)
class Spread:
    """An asset's forecast, and by how much it was missed in the same slots of past days."""

    field: str
    id: str
    forecast: list[float]
    errors: NDArray[np.float64] | None = None
    """Actual less forecast, as (day, slot). None if the asset has no record."""
    max_mw: float | None = None
    feeds_in: bool = False

    def like(self, day: int) -> list[float]:
        """The forecast with one past day's errors."""
        values = np.array(self.forecast, float)
        if self.errors is not None:
            values = np.maximum(values + self.errors[day], -np.inf if self.feeds_in else 0).round(9)
        if self.max_mw is not None:
            values = np.minimum(values, self.max_mw)
        return [float(value) for value in values]


def learn_forecast(
    assets: Sequence[Asset], day: Day, settings: ScenarioSettings, note: Note = ignore
) -> dict[str, Any]:
    """A forecast's `scenarios` and, if any asset has a record, its reserve.

    Each scenario takes all its errors from one past day.
    """
    spreads = [Spread(a.field, a.id, a.forecast, None, a.max_mw, a.feeds_in) for a in assets]
    recorded = {n: asset.record for n, asset in enumerate(assets) if asset.record}
    if not recorded:
        return {"scenarios": [_scenario("forecast", 1.0, spreads, 0)]}
    dates, errors = _past_errors(list(recorded.values()), day, settings.days, note)
    for row, n in enumerate(recorded):
        spreads[n] = replace(spreads[n], errors=errors[:, row])
    chosen = representatives(errors.reshape(len(dates), -1), settings.count)
    period = f"{len(dates)} days from {dates[0]} to {dates[-1]}"
    note(Detail(f"{len(chosen)} scenarios stand for {period}"))
    scenarios = scenarios_like(spreads, dates, chosen)
    if not settings.reserve:
        return {"scenarios": scenarios}
    note(reserve_note(len(dates), settings.reserve_quantile))
    return {"scenarios": scenarios} | reserve_around(scenarios, spreads, settings.reserve_quantile)


def scenarios_like(
    spreads: Sequence[Spread], dates: Sequence[datetime.date], chosen: Mapping[int, float]
) -> list[dict[str, Any]]:
    """A scenario for each chosen day, with its share as its probability."""
    return [_scenario(f"like-{dates[n]}", share, spreads, n) for n, share in sorted(chosen.items())]


def is_learnt(scenario: Mapping[str, Any]) -> bool:
    """Whether a scenario already holds a past day's errors."""
    return re.fullmatch(r"like-\d{4}-\d\d-\d\d", scenario["id"]) is not None


def _scenario(name: str, probability: float, spreads: Sequence[Spread], day: int) -> dict[str, Any]:
    scenario: dict[str, Any] = {"id": name, "probability": probability}
    for spread in spreads:
        scenario.setdefault(spread.field, {})[spread.id] = spread.like(day)
    return scenario


def reserve_around(
    scenarios: Sequence[Mapping[str, Any]], spreads: Sequence[Spread], quantile: float
) -> dict[str, list[float]]:
    """The reserve that counts from the mean of these scenarios. Some asset must have errors."""
    outcomes = [
        Outcomes(
            spread.field == "load_mw",
            np.array([one["probability"] for one in scenarios])
            @ np.array([one[spread.field][spread.id] for one in scenarios]),
            spread.forecast + spread.errors,
            spread.max_mw,
        )
        for spread in spreads
        if spread.errors is not None
    ]
    return learn_reserve(outcomes, quantile)


def reserve_note(days: int, quantile: float) -> str:
    """How the reserve was made. It is a `Detail` unless the history is too short."""
    said = (
        f"the reserve is {widening(days, quantile):.2f} times the {100 * quantile:g}% quantile "
        f"of {days} days' errors"
    )
    # Rarer errors take longer to show: two weeks are enough for 99%, and twenty for 99.9%.
    needed = max(ENOUGH_DAYS, round(ENOUGH_DAYS * 0.01 / (1 - quantile)))
    if days >= needed:
        return Detail(said)
    return f"{said}. That history is too short to rely on: give {needed} days or more"


def _past_errors(
    records: Sequence[tuple[Series, Series]], day: Day, days: int, note: Note
) -> tuple[list[datetime.date], NDArray[np.float64]]:
    """Actual less forecast as (day, asset, slot), for the days on which every series is whole."""
    wanted = [day.clock_slot(start) for start in day.slots]
    dates, errors, failures, whole_days = [], [], [], []
    for back in range(days, 0, -1):
        try:
            past = Day(day.date - datetime.timedelta(back), day.zone, day.step_minutes)
            pairs = np.array([(told.on(past), real.on(past)) for told, real in records])
        except InvalidInput as failure:
            failures.append((day.date - datetime.timedelta(back), failure))
            continue
        clock = [past.clock_slot(start) for start in past.slots]
        # By the clock; the hour that a short day lacks takes the nearest that it has.
        nearest = np.abs(np.subtract.outer(wanted, clock)).argmin(axis=1)
        dates.append(past.date)
        errors.append((pairs[:, 1] - pairs[:, 0])[:, nearest])
        whole_days.append(pairs)
    if len(dates) < 2:
        last = f". For {failures[-1][0]}: {failures[-1][1]}" if failures else ""
        cause = f"{len(dates)} of the {days} days before {day.date} have every forecast and actual"
        raise fault("", f"{cause}, where 2 are needed{last}")
    if left_out := [(date, why) for date, why in failures if date > dates[0]]:
        date, why = left_out[0]
        note(f"left out {len(left_out)} past days that are not whole, such as {date}: {why}")
        for date, why in left_out[1:]:
            note(Detail(f"left out {date}: {why}"))
    for (told, real), values in zip(records, np.concatenate(whole_days, axis=2), strict=True):
        names = " and ".join(dict.fromkeys(filter(None, (told.name, real.name))))
        if said := mismatch(values[0], values[1], day.step_minutes):
            note(Caution(f"{names}: {said}".removeprefix(": ")))
    return dates, np.array(errors)


def mismatch(told: NDArray[np.float64], real: NDArray[np.float64], step_minutes: int) -> str:
    """How past forecasts and actuals seem to have been read differently, if they do."""
    if told.any() and real.any() and not 1 / 3 < (ratio := abs(real).sum() / abs(told).sum()) < 3:
        return f"the actuals are {ratio:.4g} times the forecasts. Check the unit of each"
    reach = min(12 * 60 // step_minutes, len(told) // 4)
    middle = slice(reach, len(told) - reach)
    spreads = {
        lag: np.std((np.roll(real, -lag) - told)[middle])
        for lag in sorted(range(-reach, reach + 1), key=abs)
    }
    lag = min(spreads, key=lambda lag: spreads[lag])
    if spreads[lag] + 1e-9 < 0.6 * spreads[0]:
        side = "earlier" if lag > 0 else "later"
        return (
            f"the actuals would fit the forecasts far better {abs(lag) * step_minutes} minutes "
            f"{side}. Check the timezone and stamps of each"
        )
    return ""


def representatives(points: NDArray[np.float64], count: int) -> dict[int, float]:
    """Up to `count` rows that lie nearest to all rows, each with the share that it stands for.

    This is forward selection: add the row that most lowers the distance to the nearest chosen one.
    """
    distance = np.array([np.linalg.norm(points - point, axis=1) for point in points])
    chosen, nearest = list[int](), np.full(len(points), np.inf)
    while len(chosen) < count and nearest.any():
        chosen.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distance[chosen[-1]])
    shares = np.bincount(distance[chosen].argmin(axis=0), minlength=len(chosen)) / len(points)
    return {row: float(share) for row, share in zip(chosen, shares, strict=True) if share}
