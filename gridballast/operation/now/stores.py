"""What batteries and vehicles can give. Settings have a row for each direction of frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridballast.operation.now.presence import Group
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.microgrid import FrequencyLimits
from gridballast_model.rules.headroom import (
    OVER,
    SECONDS_PER_HOUR,
    UNDER,
    mw_per_inertia,
    mwh_per_inertia,
)
from gridballast_model.rules.services import inertia_cap_mw
from gridballast_model.rules.swing import Floats

DIRECTIONS = (UNDER, OVER)
_ROUNDING = 1e-9


def values(assets: Sequence[Any], field: str) -> Floats:
    """A field of each asset. One that is not set gives NaN."""
    return np.array([getattr(asset, field) for asset in assets], dtype=float)


@dataclass(frozen=True)
class Duty:
    """What each of some stores does: a battery in MW, or one vehicle of a group in kW."""

    power: Floats
    swing: Floats
    """The headroom that the inertia setting takes."""
    fast: Floats


@dataclass(frozen=True)
class Stores:
    """Batteries, in MW and MWh, or one vehicle of each group, in kW and kWh."""

    limits: FrequencyLimits
    charge: Floats
    discharge: Floats
    spare: Floats
    """The energy that each can give, and then take, on the grid's side."""
    most_swing: Floats
    most_fast: Floats
    inertia_h: float
    """The energy that inertia must have behind it, for each unit of its swing."""

    @classmethod
    def batteries(cls, request: ScheduleRequest, slot: int, soc: Floats) -> Self:
        """As far as they are in service."""
        batteries, limits = request.microgrid.batteries, request.microgrid.frequency
        given = request.forecast.batteries_available
        share = np.array([given[b.id][slot] if b.id in given else 1.0 for b in batteries])
        charge, discharge = (
            values(batteries, f"max_{w}_mw") * share for w in ("charge", "discharge")
        )
        caps = [
            inertia_cap_mw(battery, rating, limits) if battery.synthetic_inertia else 0
            for battery, rating in zip(batteries, np.maximum(charge, discharge), strict=True)
        ]
        quick = np.where(values(batteries, "fast_response_s") > 0, np.inf, 0)
        size, ceiling = values(batteries, "capacity_mwh"), values(batteries, "max_soc")
        return cls(
            limits,
            charge,
            discharge,
            _spare(batteries, soc, ceiling) * size,
            _each_way(request, np.array(caps)),
            _each_way(request, quick),
            inertia_h=mwh_per_inertia(limits) / mw_per_inertia(limits),
        )

    @classmethod
    def vehicles(cls, request: ScheduleRequest, groups: Sequence[Group], hours: float) -> Self:
        """Those that leave within so many hours neither discharge nor give support."""
        limits, pairings = request.microgrid.frequency, [group.pairing for group in groups]
        kinds, stays = [pairing.vehicle for pairing in pairings], staying(groups, hours)
        charge, discharge = values(pairings, "charge_kw"), values(pairings, "discharge_kw")
        caps = [
            inertia_cap_mw(pairing.station, rating, limits) if request.options.ev_inertia else 0
            for pairing, rating in zip(pairings, np.maximum(charge, discharge), strict=True)
        ]
        quick = values([pairing.station for pairing in pairings], "fast_response_s") > 0
        ceiling = np.maximum(values(kinds, "max_soc"), values(groups, "target_soc"))
        return cls(
            limits,
            charge,
            discharge * stays,
            _spare(kinds, values(groups, "soc"), ceiling) * values(kinds, "battery_kwh"),
            _each_way(request, np.where(stays, caps, 0)),
            _each_way(request, np.where(stays & quick, np.inf, 0)),
            inertia_h=0,
        )

    @property
    def hold_h(self) -> float:
        """For how long fast response must be kept up."""
        return self.limits.fast_response_hold_s / SECONDS_PER_HOUR

    def power_range(self, hours: Floats | float) -> tuple[Floats, Floats]:
        """The least and the most that each can draw for so long, or for an instant with 0."""
        # A store that gives fast response must be able to go on discharging while it holds it.
        given_h = hours + self.hold_h * (self.most_fast[0] > 0)
        return (
            -np.minimum(self.discharge, self.spare[0] / np.maximum(given_h, _ROUNDING)),
            np.minimum(self.charge, self.spare[1] / np.maximum(hours, _ROUNDING)),
        )

    def within(self, duty: Duty, hours: Floats | float) -> Duty:
        """With the settings cut to the headroom, and to the energy now and after so long."""
        power = duty.power
        headroom = np.array([w.headroom(power, self.charge, self.discharge) for w in DIRECTIONS])
        spare = (self.spare - hours * np.maximum([-power, power], 0)).clip(0)
        swing = np.minimum(duty.swing, np.minimum(headroom, self.most_swing)).clip(0)
        if self.inertia_h:
            swing = np.minimum(swing, spare / self.inertia_h)
        relief = np.array([way.relief(power.clip(0), (-power).clip(0)) for way in DIRECTIONS])
        held = relief + (spare - self.inertia_h * swing) / self.hold_h
        fast = np.min([duty.fast, headroom, self.most_fast, held], axis=0).clip(0)
        return Duty(power, swing, fast)


def staying(groups: Sequence[Group], hours: float) -> NDArray[np.bool_]:
    """Whether each group is there for so long."""
    return values(groups, "leaves_h") >= hours - _ROUNDING


def _spare(kinds: Sequence[Any], soc: Floats, ceiling: Floats) -> Floats:
    efficiencies = values(kinds, "charge_efficiency"), values(kinds, "discharge_efficiency")
    ends = (soc - values(kinds, "min_soc")).clip(0), (ceiling - soc).clip(0)
    return np.array([way.spare_energy(*ends, efficiencies) for way in DIRECTIONS])


def _each_way(request: ScheduleRequest, most: Floats) -> Floats:
    """A site that may not export has no settings against rising frequency."""
    exports = request.microgrid.grid.max_export_mw > 0
    return np.array([most, most if exports else np.zeros(len(most))], dtype=float)
