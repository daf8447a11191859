"""What a type of vehicle can do at a station, and how many slots it may stay."""

import math
from dataclasses import dataclass

from gridballast_model.request.charging import ChargingNetwork, Station, Vehicle, VehicleType
from gridballast_model.request.forecast import Forecast
from gridballast_model.request.horizon import Horizon
from gridballast_model.request.visits import Visit

_ROUNDING = 1e-9  # so that a need of exactly two slots is not read as three


@dataclass(frozen=True)
class Pairing:
    """A type of vehicle on one of a station's chargers."""

    station: Station
    vehicle: Vehicle

    @property
    def vehicle_type(self) -> str | None:
        """The type's id, or none for `charging.vehicle`."""
        return self.vehicle.id if isinstance(self.vehicle, VehicleType) else None

    def _lesser(self, field: str) -> float:
        chargers, own = getattr(self.station, field), getattr(self.vehicle, field, None)
        return float(chargers if own is None else min(chargers, own))

    @property
    def charge_kw(self) -> float:
        """The most that it draws."""
        return self._lesser("max_charge_kw")

    @property
    def discharge_kw(self) -> float:
        """The most that it feeds back."""
        return self._lesser("max_discharge_kw")

    @property
    def max_stay_h(self) -> float:
        """The longest that a passing vehicle may be kept."""
        return self.station.max_stay_h or self.vehicle.max_stay_h

    def arrival_socs(self, forecast: Forecast) -> list[float]:
        """Of the passing vehicles, in each slot."""
        arrivals = forecast.arrivals.get(self.station.id)
        given = arrivals.arrival_soc if arrivals else None
        return given or [self.vehicle.arrival_soc] * len(forecast.price_per_mwh)

    def shortest_stay(self, soc: float, step_h: float) -> int:
        """The slots that it takes to reach the departure SoC at full power; at least one."""
        need_kwh = (self.vehicle.departure_soc - soc) * self.vehicle.battery_kwh
        per_slot_kwh = self.charge_kw * self.vehicle.charge_efficiency * step_h
        return max(1, math.ceil(need_kwh / per_slot_kwh - _ROUNDING))

    def can_serve(self, forecast: Forecast, step_h: float) -> bool:
        """Whether a passing vehicle reaches its target, whenever it comes."""
        socs = self.arrival_socs(forecast)
        return (
            self.charge_kw >= self.station.min_charge_kw
            and max(socs) <= self.vehicle.departure_soc
            and self.shortest_stay(min(socs), step_h) <= longest_stay(self.max_stay_h, step_h)
        )


def passing_mix(
    charging: ChargingNetwork, station: Station, forecast: Forecast
) -> list[tuple[Pairing, float]]:
    """Each type that arrives at a station, in order of id, with its share."""
    arrivals = forecast.arrivals.get(station.id)
    mix = (arrivals.vehicle_mix if arrivals else None) or station.vehicle_mix
    if mix is None:
        return [(Pairing(station, charging.vehicle), 1)]
    shares = sorted((name, share) for name, share in mix.items() if share)
    return [(Pairing(station, charging.vehicle_of(name)), share) for name, share in shares]


def longest_stay(hours: float, step_h: float) -> int:
    """The whole slots within a time."""
    return math.floor(hours / step_h + _ROUNDING)


def visit_span(visit: Visit, horizon: Horizon) -> tuple[float, float] | None:
    """When a visit begins and ends, in slots from the start, if it is within the horizon at all."""
    begins, ends = (horizon.slots_until(time) for time in (visit.arrives_at, visit.leaves_at))
    within = visit.vehicles > 0 and ends > _ROUNDING and begins < horizon.steps - _ROUNDING
    return (max(begins, 0), ends) if within else None


def start_span(leaves: float, vehicles: int) -> tuple[float, float, int]:
    """For `most_booked`, a group that is there at the start and leaves after so many slots."""
    return 0, max(leaves - _ROUNDING, _ROUNDING), vehicles


def most_booked(spans: list[tuple[float, float, int]], steps: int) -> list[int]:
    """In each slot, the most vehicles at one time, from when each group begins and ends."""
    changes = sorted(
        [(begins, count) for begins, _, count in spans]
        + [(ends, -count) for _, ends, count in spans]
        + [(float(slot), 0) for slot in range(steps)]
    )
    most, there = [0] * steps, 0
    for time, change in changes:
        there += change
        # Departures sort first, so that a charger can be handed on at once.
        if change >= 0 and time < steps:
            most[int(time)] = max(most[int(time)], there)
    return most
