"""What-if versions of a request: a quantity, and all that must move with it, times a factor."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

from gridballast_model.request import InputFault, InvalidInput
from gridballast_model.request.fields import nearest
from gridballast_model.rules.rounding import whole_vehicles

Document = dict[str, Any]

_FACTORS = (1e-3, 1e3)


def _scale(parts: Iterable[Document], factor: float, *names: str, integer: bool = False) -> None:
    def times(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: times(item) for key, item in value.items()}
        if isinstance(value, list):
            return [times(item) for item in value]
        if value is None:
            return None
        return math.floor(value * factor + 0.5) if integer else value * factor

    for part in parts:
        part.update({name: times(part[name]) for name in names})


def forecasts(request: Document) -> list[Document]:
    """That of the horizon, and that of any look-ahead, which must change with it."""
    ahead = request["look_ahead"]
    return [request["forecast"], *([ahead["forecast"]] if ahead else [])]


def _scenarios(request: Document) -> list[Document]:
    return [scenario for forecast in forecasts(request) for scenario in forecast["scenarios"]]


def _renewables(request: Document, factor: float) -> None:
    _scale(_scenarios(request), factor, "renewable_mw")


def _load(request: Document, factor: float) -> None:
    _scale(_scenarios(request), factor, "load_mw")


def _price(request: Document, factor: float) -> None:
    _scale(forecasts(request), factor, "price_per_mwh", "export_price_per_mwh")


def _no_load_cost(request: Document, factor: float) -> None:
    _scale(request["microgrid"]["generators"], factor, "no_load_cost_per_h")


def _chargers(request: Document, factor: float) -> None:
    _scale(request["charging"]["stations"], factor, "chargers", integer=True)
    _scale(forecasts(request), factor, "chargers_available", integer=True)


def _vehicles(request: Document, factor: float) -> None:
    stations, expected = request["charging"]["stations"], forecasts(request)
    arrivals = [one for forecast in expected for one in forecast["arrivals"].values()]
    _chargers(request, factor)
    _scale(stations, factor, "max_queue", "queue_at_start", integer=True)
    _scale(stations, factor, "max_power_kw")
    _scale_visits([visit for forecast in expected for visit in forecast["visits"]], factor)
    for station in stations:
        _scale(station["plugged_at_start"], factor, "vehicles", integer=True)
    _scale(arrivals, factor, "vehicles", integer=True)
    _scale(arrivals, factor, "error_std", "error_mean")
    _scale((one["traffic"] for one in arrivals if one["traffic"]), factor, "passing_vehicles")


def _scale_visits(visits: list[Document], factor: float) -> None:
    """A station's running total is rounded, or single vehicles would all stay or all double."""
    for station in {visit["station"] for visit in visits}:
        own = [visit for visit in visits if visit["station"] == station]
        counts = whole_vehicles(factor * visit["vehicles"] for visit in own)
        for visit, vehicles in zip(own, counts, strict=True):
            visit["vehicles"] = vehicles


def _unit_size(request: Document, factor: float) -> None:
    for group in request["microgrid"]["generators"]:
        _scale([group], factor, "rated_mw", "min_mw", "max_response_mw", "ramp_mw_per_h")
        _scale([group], factor, "min_reactive_mvar", "max_reactive_mvar")
        _scale([group], factor, "no_load_cost_per_h", "start_cost")
        _scale([group], 1 / factor, "units", "units_on_at_start", "min_units_on", integer=True)
        _scale([*group["recent_starts"], *group["recent_stops"]], 1 / factor, "units", integer=True)
    _scale(forecasts(request), 1 / factor, "units_available", integer=True)


QUANTITIES: dict[str, Callable[[Document, float], None]] = {
    "renewables": _renewables,
    "load": _load,
    "price": _price,
    "no_load_cost": _no_load_cost,
    "vehicles": _vehicles,
    "chargers": _chargers,
    "unit_size": _unit_size,
}


@dataclass(frozen=True)
class Variation:
    """Quantities and their factors, applied in turn."""

    factors: tuple[tuple[str, float], ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """From `price=0.5` or `price=0.5,vehicles=2`."""
        return cls(tuple(_factor(term) for term in text.split(",")))

    def __str__(self) -> str:
        return ",".join(f"{name}={factor:.12g}" for name, factor in self.factors)

    def apply(self, request: Document) -> None:
        """Edit a dumped request."""
        for name, factor in self.factors:
            QUANTITIES[name](request, factor)


def _factor(term: str) -> tuple[str, float]:
    name, _, number = (piece.strip() for piece in term.partition("="))
    try:
        factor = float(number)
    except ValueError:
        cause = f"{term!r} is not NAME=FACTOR, such as price=0.5"
        raise InvalidInput(InputFault("--vary", cause)) from None
    if name not in QUANTITIES:
        cause = f"unknown quantity {name!r}{nearest(name, QUANTITIES)}"
        raise InvalidInput(InputFault("--vary", cause))
    least = _FACTORS[0] if name == "unit_size" else 0
    if not least <= factor <= _FACTORS[1]:
        cause = f"the factor of {name} must be from {least:g} to {_FACTORS[1]:g}, not {number}"
        raise InvalidInput(InputFault("--vary", cause))
    return name, factor
