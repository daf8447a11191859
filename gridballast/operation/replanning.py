"""Planning the rest of a day again from measurements. Pure functions; see docs/replanning.md."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Annotated, Any

from pydantic import Field

from gridballast.operation.carry_over import commitment_from, starting_from
from gridballast.operation.measurement import Measurement
from gridballast.operation.memo import Memo
from gridballast.operation.mid_slot import FRESH, Restart, lengthen_minimum_times, lower_targets
from gridballast.operation.stays import stays_at
from gridballast_model.request import ScheduleRequest, parse_request
from gridballast_model.request.fields import Amount, Number, Part
from gridballast_model.request.horizon import Horizon
from gridballast_model.request.series import POWER_FIELDS, map_series, mean_series
from gridballast_model.result import ScheduleResult

HALF_LIFE_H = 3
"""The time in which an error that is carried forward halves."""
_NOISE_MW = 1e-6

Scenarios = list[dict[str, Any]]


class AutoReplan(Part):
    """When a site re-plans by itself."""

    min_interval_minutes: Annotated[Number, Field(ge=1, le=1440)] = 30
    """The least time from any re-plan of the site to the next automatic one."""
    tolerance_mw: Amount = 0
    """How far beyond the reserve net load may be before the site is re-planned."""


@dataclass(frozen=True)
class ForecastError:
    """By how much a load or a renewable source has lately been above the scenarios' mean."""

    field: str
    asset: str
    mw: float
    slot: int
    """That of its latest reading."""

    def describe(self) -> str:
        """As a note."""
        side = "above" if self.mw > 0 else "below"
        return (
            f"{self.field}.{self.asset} was {abs(self.mw):.3g} MW {side} its forecast. "
            f"That error is carried forward, and halves every {HALF_LIFE_H} h."
        )


def _power(measurement: Measurement, field: str, asset: str) -> float | None:
    """What a forecast is of: load with any that is shed, and renewable power as available."""
    value: float | None = getattr(measurement, field).get(asset)
    if value is None:
        return None
    return value + measurement.shed_mw.get(asset, 0) if field == "load_mw" else max(value, 0)


def recent_errors(
    scenarios: Scenarios,
    horizon: Horizon,
    measurements: Sequence[Measurement],
    stated: Measurement | None = None,
) -> list[ForecastError]:
    """Each asset's error as `stated`, or else over the quarter hour up to its latest reading."""
    errors = []
    for field in POWER_FIELDS:
        for asset in scenarios[0].get(field, {}):
            mean, seen = mean_series(scenarios, field, asset), {}
            alone = [stated] if stated and asset in getattr(stated, field) else None
            for each in alone or measurements:
                slot, mw = math.floor(horizon.slots_until(each.at)), _power(each, field, asset)
                if mw is not None and 0 <= slot < horizon.steps:
                    seen[each.at] = slot, mw - mean[slot]
            if seen:
                latest = max(seen)
                error = fmean(mw for at, (_, mw) in seen.items() if latest - at < FRESH)
                errors.append(ForecastError(field, asset, error, seen[latest][0]))
    return [each for each in errors if abs(each.mw) > _NOISE_MW]


def with_errors(
    scenarios: Scenarios, horizon: Horizon, errors: Sequence[ForecastError]
) -> Scenarios:
    """Scenarios in which each error goes on from its slot, and halves every `HALF_LIFE_H`."""
    changed: Scenarios = map_series(scenarios, list)
    for error in errors:
        field, asset, first = error.field, error.asset, error.slot
        mean = mean_series(scenarios, field, asset)
        values = [value for each in scenarios for value in each[field][asset]]
        values.append(mean[first] + error.mw)
        # A load that never feeds in does not begin to, and no source outdoes its best.
        low, high = min(0, *values), max(values) if field == "renewable_mw" else math.inf
        for slot in range(first, horizon.steps):
            mw = error.mw * 0.5 ** ((slot - first) * horizon.step_h / HALF_LIFE_H)
            if field == "renewable_mw" and mean[first] > 0:  # so that the sun still sets
                mw *= min(max(mean[slot], 0) / mean[first], 1)
            for each in changed:
                series = each[field][asset]
                series[slot] = round(min(max(series[slot] + mw, low), high), 9)
    return changed


def left_reserve(
    request: ScheduleRequest,
    result: ScheduleResult,
    measurement: Measurement,
    tolerance_mw: float = 0,
) -> str | None:
    """How measured net load is beyond what a plan covers, in words, or None if it is not.

    A plan covers its scenarios and the reserve that it holds. What is not measured counts as
    forecast.
    """
    slot = math.floor(request.horizon.slots_until(measurement.at))
    if not 0 <= slot < request.horizon.steps:
        return None
    scenarios, signs = request.forecast.scenarios, {"load_mw": 1, "renewable_mw": -1}
    weights = [each.probability for each in scenarios]
    planned, measured, any_measured = [0.0] * len(scenarios), 0.0, False
    for field, sign in signs.items():
        for asset in getattr(scenarios[0], field):
            values = [getattr(each, field)[asset][slot] for each in scenarios]
            values = values if sign > 0 else [max(value, 0) for value in values]
            planned = [net + sign * value for net, value in zip(planned, values, strict=True)]
            mw = _power(measurement, field, asset)
            measured += sign * (fmean(values, weights) if mw is None else mw)
            any_measured |= mw is not None
    covered, mean = list(planned), fmean(planned, weights)
    for edge, sign in ((result.reserve.up, 1), (result.reserve.down, -1)) if result.reserve else ():
        if edge:
            covered.append(mean + sign * max(edge.required_mw[slot] - edge.shortfall_mw[slot], 0))
    low, high, margin = min(covered), max(covered), tolerance_mw + _NOISE_MW
    if not any_measured or low - margin <= measured <= high + margin:
        return None
    return f"Net load was {measured:.4g} MW, and the plan covered {low:.4g} to {high:.4g} MW."


def replanned(
    request: ScheduleRequest,
    result: ScheduleResult,
    at: dt.datetime,
    measurements: Sequence[Measurement],
) -> ScheduleRequest:
    """The request for the rest of a plan's horizon, from the first slot boundary at or after `at`.

    It starts as measured, and carries recent errors forward. In the last slot it is of that slot.
    """
    horizon = request.horizon
    position = horizon.slots_until(at)
    present = position.is_integer() or position >= horizon.steps - 1
    restart = Restart(
        request,
        result,
        Memo(),
        measurements,
        Measurement(at=at),
        "this_slot" if present else "next_slot",
    )
    slot, document = restart.slot, request.model_dump()
    forecast = document["forecast"]
    errors = recent_errors(forecast["scenarios"], horizon, restart.readings)
    forecast["scenarios"] = with_errors(forecast["scenarios"], horizon, errors)
    forecast = map_series(forecast, lambda series: series[slot:])
    forecast["arrivals"] = restart.with_arrivals(forecast["arrivals"])
    stays = restart.with_visits(stays_at(request, result, slot, {}))
    forecast["visits"] = [stay.visit.model_dump() for stay in stays]
    document |= starting_from(request.microgrid, request.charging, restart.carried, restart.state)
    lengthen_minimum_times(document["microgrid"], restart.elapsed_h)
    start = restart.begins.astimezone(horizon.start.tzinfo)
    document["horizon"] |= {"start": start, "steps": horizon.steps - slot}
    units_on = commitment_from(result, slot, request.microgrid)
    document["options"]["solver"]["start_units_on"] = units_on
    lower_targets(document, ())
    return parse_request(document | {"forecast": forecast})
