"""A battery, in a vehicle or not: what it really does when it is given a setpoint."""

from dataclasses import dataclass
from typing import NamedTuple

from gridballast_model.request.converter import Converter
from gridballast_model.request.microgrid import FrequencyLimits

_SLACK_SOC = 1e-5  # what a plan's own arithmetic may leave a store short of


class Setting(NamedTuple):
    """Against frequency that moves one way."""

    inertia_mws_per_hz: float = 0
    fast_mw: float = 0


class Order(NamedTuple):
    """What a store is told to do."""

    power_mw: float = 0
    falling: Setting = Setting()
    rising: Setting = Setting()


class Support(NamedTuple):
    """What can really be given of a setting, and the power that there is for it."""

    inertia_mws_per_hz: float = 0
    fast_mw: float = 0
    headroom_mw: float = 0


@dataclass(slots=True)
class Store:
    """Powers are on the grid's side."""

    converter: Converter
    capacity_mwh: float
    charge_mw: float
    discharge_mw: float
    charge_efficiency: float
    discharge_efficiency: float
    min_soc: float
    max_soc: float
    soc: float
    gives_inertia: bool
    is_stationary: bool = False

    def need_mwh(self, soc: float) -> float:
        """What it must draw to reach a state of charge. Negative if it has more."""
        return (soc - self.soc) * self.capacity_mwh / self.charge_efficiency

    def possible_mw(self, power_mw: float, hours: float) -> float:
        """The nearest power that it can keep up."""
        most = max(self.need_mwh(self.max_soc), 0) / hours
        least = max(self.soc - self.min_soc, 0) * self.capacity_mwh * self.discharge_efficiency
        return max(min(power_mw, self.charge_mw, most), -self.discharge_mw, -least / hours)

    def soc_after(self, power_mw: float, hours: float) -> float:
        """Its state of charge once it has kept up a power."""
        factor = self.charge_efficiency if power_mw > 0 else 1 / self.discharge_efficiency
        return min(max(self.soc + power_mw * hours * factor / self.capacity_mwh, 0), 1)

    def support(
        self, order: Order, hours: float, limits: FrequencyLimits, *, rising: bool
    ) -> Support:
        """A setting, cut to its headroom, its cap and the energy that it has all the while."""
        power, (inertia, fast) = order.power_mw, order.rising if rising else order.falling
        if not (inertia or fast):
            return Support()
        ends = self.soc, self.soc_after(power, hours)
        if rising:
            headroom, free = self.charge_mw - power, max(-power, 0)
            spare = max(self.max_soc - max(ends) + _SLACK_SOC, 0) / self.charge_efficiency
        else:
            headroom, free = power + self.discharge_mw, power
            spare = max(min(ends) - self.min_soc + _SLACK_SOC, 0) * self.discharge_efficiency
        headroom, spare_mws = max(headroom, 0), 3600 * spare * self.capacity_mwh
        inertia = min(inertia, headroom / (2 * limits.max_rocof_hz_per_s)) * self.gives_inertia
        if (cap_s := self.converter.max_inertia_constant_s) is not None:
            size_mw = max(self.charge_mw, self.discharge_mw)
            inertia = min(inertia, cap_s * size_mw / limits.nominal_hz)
        if self.is_stationary:
            inertia = min(inertia, spare_mws / (2 * limits.max_nadir_deviation_hz))
            spare_mws -= 2 * inertia * limits.max_nadir_deviation_hz
        fast = min(fast, headroom, free + spare_mws / limits.fast_response_hold_s)
        fast = max(fast, 0) if self.converter.fast_response_s else 0
        return Support(max(inertia, 0), fast, headroom if inertia or fast else 0)


def pooled(supports: list[Support], most_mw: float, limits: FrequencyLimits) -> Support:
    """A station's chargers as one converter, behind a connection that leaves it `most_mw`."""
    per_inertia = 2 * limits.max_rocof_hz_per_s
    giving = [one for one in supports if one.headroom_mw]
    if not giving:
        return Support()
    used = [max(per_inertia * one.inertia_mws_per_hz, one.fast_mw) for one in giving]
    # One charger's spare headroom is of no use to another, so all saturate with the first.
    spare = min(one.headroom_mw / mw for one, mw in zip(giving, used, strict=True))
    share = min(max(most_mw, 0) / sum(used), 1)
    return Support(
        share * sum(one.inertia_mws_per_hz for one in giving),
        share * sum(one.fast_mw for one in giving),
        min(spare * sum(used), max(most_mw, 0)),
    )
