"""One vehicle's power and settings, period by period, for a given room."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from gridballast.formats.ocpp.cohorts import least_charge_w
from gridballast.operation.charging.session import Setting
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.stays import Pairing
from gridballast_model.rules.headroom import mw_per_inertia

_NOISE_SOC = 1e-4


@dataclass(frozen=True)
class Battery:
    """A vehicle at a charger, for some periods."""

    request: ScheduleRequest
    pairing: Pairing
    hours: list[float]
    first_soc: float
    target_soc: float

    @cached_property
    def band(self) -> tuple[float, float]:
        """Its lowest state of charge, and its highest."""
        vehicle = self.pairing.vehicle
        return min(vehicle.min_soc, self.first_soc), max(vehicle.max_soc, self.target_soc)

    @cached_property
    def _least_kw(self) -> float:
        return least_charge_w(self.pairing.station) / 1000

    @cached_property
    def _ratings_kw(self) -> tuple[float, float]:
        return self.pairing.charge_kw, self.pairing.discharge_kw

    def gain(self, power_kw: float, hours: float) -> float:
        """In state of charge."""
        vehicle = self.pairing.vehicle
        factor = vehicle.charge_efficiency if power_kw > 0 else 1 / vehicle.discharge_efficiency
        return power_kw * factor * hours / vehicle.battery_kwh

    def power_for(self, gain: float, hours: float) -> float:
        """The inverse of `gain`."""
        return abs(gain) / self.gain(math.copysign(1, gain), hours)

    def socs(self, power_kw: Sequence[float]) -> list[float]:
        """At the start, and at the end of each period."""
        socs = [self.first_soc]
        for power, hours in zip(power_kw, self.hours, strict=False):
            socs.append(socs[-1] + self.gain(power, hours) if power else socs[-1])
        return socs

    def fit(
        self,
        base_kw: Sequence[float],
        goal_soc: float,
        order: Sequence[int],
        ceilings: Iterable[Sequence[float]],
        most_kw: Sequence[float],
    ) -> list[float]:
        """The powers nearest to `base_kw` that end at the goal, or as near to it as they can.

        More is drawn in the periods that come first in `order`, up to each of the `ceilings` in
        turn and then up to `most_kw`. Less is drawn in those that come last.
        """
        power = self._within_band(list(map(min, base_kw, most_kw)))
        for ceiling in (*ceilings, most_kw):
            self._raise(power, goal_soc, order, list(map(min, ceiling, most_kw)))
        self._lower(power, goal_soc, order[::-1])
        whole = round if self.pairing.station.max_power_kw is None else math.trunc
        return [whole(round(1000 * kw, 3)) / 1000 for kw in self._within_band(power)]

    def _within_band(self, power: list[float]) -> list[float]:
        soc, (low, high) = self.first_soc, self.band
        for period, hours in enumerate(self.hours):
            if not power[period]:
                continue
            after = soc + self.gain(power[period], hours)
            if power[period] > 0 and after > high + _NOISE_SOC:
                power[period] = self.power_for(max(high - soc, 0), hours)
            elif power[period] < 0 and after < low - _NOISE_SOC:
                power[period] = self.power_for(min(low - soc, 0), hours)
            if 0 < power[period] < self._least_kw - 1e-6:
                power[period] = 0
            soc += self.gain(power[period], hours)
        return power

    def _raise(
        self, power: list[float], goal: float, order: Sequence[int], most: Sequence[float]
    ) -> None:
        socs = self.socs(power)
        for period in order:
            if goal - socs[-1] <= _NOISE_SOC:
                return
            if most[period] <= power[period]:
                continue
            hours, room = self.hours[period], self.band[1] - max(socs[period + 1 :])
            gain = self.gain(power[period], hours) + max(min(goal - socs[-1], room), 0)
            wanted = min(self.power_for(gain, hours), most[period])
            if 0 < wanted < self._least_kw:  # what that adds is then taken from another period
                wanted = self._least_kw if most[period] >= self._least_kw else 0
            power[period] = wanted
            socs = self.socs(power)

    def _lower(self, power: list[float], goal: float, order: Sequence[int]) -> None:
        socs = self.socs(power)
        for period in order:
            if socs[-1] - goal <= _NOISE_SOC:
                return
            if power[period] <= 0:
                continue
            hours, room = self.hours[period], min(socs[period + 1 :]) - self.band[0]
            gain = self.gain(power[period], hours) - max(min(socs[-1] - goal, room), 0)
            power[period] = max(self.power_for(gain, hours), self._least_kw) if gain > 1e-9 else 0
            socs = self.socs(power)

    def setting(
        self, power_kw: float, socs: tuple[float, float], most: Setting, feed_back_kw: float
    ) -> Setting:
        """As much of `most` as the rules for a charger allow, between these states of charge."""
        request, pairing, (low, high) = self.request, self.pairing, self.band
        station, vehicle, limits = pairing.station, pairing.vehicle, request.microgrid.frequency
        charge_kw, discharge_kw = self._ratings_kw
        falling = power_kw + min(discharge_kw, feed_back_kw)
        rising = (charge_kw - power_kw) * (request.microgrid.grid.max_export_mw > 0)
        if fast := station.fast_response_s is not None:
            per_soc = vehicle.battery_kwh * 3600 / max(limits.fast_response_hold_s, 1e-9)
            stored = max(min(socs) - low, 0) * vehicle.discharge_efficiency * per_soc
            room = max(high - max(socs), 0) / vehicle.charge_efficiency * per_soc
            falling = min(falling, power_kw + stored, most.fast_response_kw)
            rising = min(rising, max(-power_kw, 0) + room, most.over_frequency_fast_response_kw)
        falling, rising, cap = max(falling, 0), max(rising, 0), math.inf
        if not request.options.ev_inertia:
            cap = 0
        elif station.max_inertia_constant_s is not None:
            cap = station.max_inertia_constant_s * max(charge_kw, discharge_kw) / limits.nominal_hz
        swing = mw_per_inertia(limits)
        return Setting(
            power_kw,
            min(falling / swing, cap, most.inertia_kws_per_hz),
            min(rising / swing, cap, most.over_frequency_inertia_kws_per_hz),
            falling * fast,
            rising * fast,
        )
