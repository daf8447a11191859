"""The vehicles that are plugged in, as arrays with a value for each group."""

from collections.abc import Sequence

import numpy as np

from gridballast.operation.now.presence import Group, Profile
from gridballast.operation.now.stores import Duty, Stores, staying, values
from gridballast_model.request import ScheduleRequest
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.swing import Floats

_NO_PROFILE = Profile(0, (0, 0), (0, 0), 0)


class Vehicles:
    """Powers are in kW for one vehicle, and `hours` is what is left of the slot."""

    def __init__(self, request: ScheduleRequest, groups: Sequence[Group], hours: float) -> None:
        self.groups, self.stores = groups, Stores.vehicles(request, groups, hours)
        self.station, self.fleet = (values(groups, f).astype(int) for f in ("station", "fleet"))
        self.mw_per_kw, self.leaves_h = (
            values(groups, "vehicles") / 1000,
            values(groups, "leaves_h"),
        )
        self.hours, self.staying = np.minimum(self.leaves_h, hours), staying(groups, hours)
        self.doubtful, self.at_stake = self.fleet > 0, values(groups, "at_stake") > 0
        self.unplanned = np.array([group.profile is None for group in groups], bool)
        self.visiting = np.array([group.visit is not None for group in groups], bool)
        stations = request.charging.stations
        self.limit_mw = np.nan_to_num(values(stations, "max_power_kw"), nan=np.inf, posinf=np.inf)
        self.limit_mw /= 1000
        self.min_kw = values(stations, "min_charge_kw")[self.station]
        self.quick = values(stations, "fast_response_s")[self.station] > 0

        profiles = [group.profile or _NO_PROFILE for group in groups]
        inertia, fast = (values(profiles, f).reshape(-1, 2).T for f in ("inertia", "fast_kw"))
        swing = mw_per_inertia(request.microgrid.frequency) * inertia
        self.planned = Duty(values(profiles, "power_kw"), swing, fast)
        kinds = [group.pairing.vehicle for group in groups]
        lacking = (values(groups, "target_soc") - values(groups, "soc")) * values(
            kinds, "battery_kwh"
        )
        efficiency = values(kinds, "charge_efficiency")
        self._due_kwh = (lacking - values(profiles, "shortfall_kwh")) / efficiency
        self._round_trip = efficiency * values(kinds, "discharge_efficiency")

    def by_station(self, kw: Floats) -> Floats:
        """Each station's sum, in MW."""
        return np.bincount(self.station, kw * self.mw_per_kw, len(self.limit_mw)).astype(float)

    def wanted(self, drawn: Floats) -> tuple[Floats, Floats, Floats]:
        """Three powers that each can keep up: its need, its wish and the most.

        Below its need, even full power after this slot would not reach its target. Its wish is the
        plan's. One that was not expected wishes to be done soon, or on a visit by its end. One
        that has `drawn` more than its wish may go on, up to its target.
        """
        low, high = self.stores.power_range(self.hours)
        planned = self.planned.power
        high = np.where(self.doubtful, np.minimum(high, planned.clip(0)), high)
        high = np.where(high < self.min_kw * (1 - 1e-6), 0, high)
        need = (self._due_kwh - self.stores.charge * (self.leaves_h - self.hours)) / self.hours
        need = np.where(need < 0, need * self._round_trip, need)
        within_h = np.where(self.visiting, self.leaves_h, self.hours)
        wish = np.where(self.unplanned, (self._due_kwh / within_h).clip(0), planned)
        wish = np.maximum(wish, np.minimum(drawn, self._due_kwh / self.hours))
        need, wish = (
            np.where(kw > 1e-6, np.maximum(kw, self.min_kw), kw)
            for kw in (need, np.maximum(wish, need))
        )
        # No vehicle is discharged further than it was planned to be.
        low = np.maximum(low, np.minimum(planned, 0))
        return need.clip(low, high), wish.clip(low, high), high

    def within(self, duty: Duty, hours: Floats | float) -> Duty:
        """With no more in its settings than each vehicle, and each station's connection, has."""
        duty = self.stores.within(duty, hours)
        offer = np.maximum(duty.swing, duty.fast)
        for station in np.flatnonzero(np.isfinite(self.limit_mw)):
            here = self.station == station
            for way, sign in enumerate((-1, 1)):
                offered, moved = (
                    np.bincount(self.fleet[here], (kw * self.mw_per_kw)[here]).astype(float)
                    for kw in (offer[way], sign * duty.power)
                )
                offer[way, here] *= _share_that_fits(offered, moved, self.limit_mw[station])
        fast = np.minimum(duty.fast, offer)
        # A charger with fast response gives it from all the headroom that its inertia takes.
        return Duty(duty.power, np.minimum(duty.swing, np.where(self.quick, fast, offer)), fast)


def _share_that_fits(offered: Floats, moved: Floats, limit: float) -> float:
    """Of every fleet's offer, so that the fleets' reaches sum to no more than the limit."""
    share = 1.0
    # The sum is convex in the share, so Newton's steps close in from above.
    for _ in range(len(offered) + 1):
        reach = (share * offered + moved).clip(0)
        excess, slope = reach.sum() - limit, offered[reach > 0].sum()
        if excess <= 1e-7 * limit:
            break
        share = max(share - excess / slope, 0) if slope else 0
    return share
