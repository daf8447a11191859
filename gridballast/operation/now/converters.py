"""What batteries and stations are taken to be doing, and what they can really give."""

import math

import numpy as np

from gridballast.operation.now.balance import Lever, spread
from gridballast.operation.now.figures import NOISE_MW, Figures
from gridballast.operation.now.presence import Group, who_is_there
from gridballast.operation.now.stores import Duty, Stores
from gridballast.operation.now.vehicles import Vehicles
from gridballast_model.request.stays import Pairing
from gridballast_model.rules.swing import Floats


class MeasuredBatteries:
    """Their power may still be moved, through `lever`."""

    def __init__(self, figures: Figures, planned: Duty) -> None:
        batteries, given, when = figures.microgrid.batteries, figures.given, figures.when
        expected = np.array([figures.plan.soc(figures.scenario.id, b, when) for b in batteries])
        measured = {name: state.soc for name, state in given.state.batteries.items()}
        self.soc = figures.take(
            "state.batteries.{}.soc", batteries, measured, expected.clip(0, 1)
        ).mw
        self.stores = Stores.batteries(figures.request, when.slot, self.soc)
        low, high = self.stores.power_range(0)
        power = planned.power.clip(low, high)
        self.lever = figures.take("battery_mw.{}", batteries, given.battery_mw, power)
        self.lever.allow(low, high)
        gives = [bool(each.synthetic_inertia or each.fast_response_s) for each in batteries]
        reported = figures.settings("battery_settings", batteries, gives)
        self._settings = np.where(np.isnan(reported), [planned.swing, planned.fast], reported)

    def duty(self) -> Duty:
        """At the power that the lever has now."""
        return self.stores.within(Duty(self.lever.mw, *self._settings), 0)


class MeasuredStations:
    """`lever` moves the vehicles that have a profile, and `unplanned` those that have none."""

    def __init__(self, figures: Figures) -> None:
        request, stations = figures.request, figures.request.charging.stations
        self.vehicles = vehicles = Vehicles(request, _groups(figures), figures.when.hours)
        self._low, self._high = low, high = vehicles.stores.power_range(0)
        self._power = power = vehicles.planned.power.clip(low, high)
        drawn, metered = vehicles.by_station(power), figures.given.station_mw
        self.lever = figures.take("station_mw.{}", stations, metered, drawn)
        most = np.where(vehicles.doubtful, power.clip(0), high * ~vehicles.unplanned)
        least = np.maximum(vehicles.by_station(power.clip(max=0)), -vehicles.limit_mw)
        self.lever.allow(least, vehicles.by_station(most))
        self.unplanned = Lever(np.zeros(len(stations)), self.lever.names)
        self.unplanned.allow(0, vehicles.by_station(high * vehicles.unplanned))
        self.unseen_mw = sum(
            max(min(each.chargers * each.max_charge_kw / 1000, limit) - high_mw, 0)
            for each, limit, high_mw in zip(
                stations, vehicles.limit_mw, self.lever.high, strict=True
            )
            if each.id not in metered and f"state.stations.{each.id}.plugged" in figures.left_out
        )
        """What more the stations could draw that report neither their power nor their vehicles."""
        gives = [bool(request.options.ev_inertia or each.fast_response_s) for each in stations]
        self._reported = figures.settings("station_settings", stations, gives)

    def power(self) -> Floats:
        """Each vehicle's, so that its station draws what the levers say as far as it can."""
        vehicles, kw, wanted = self.vehicles, self._power.copy(), self.lever.mw + self.unplanned.mw
        # Those without a profile take up a rise first, and those that charge take up a fall.
        first = np.minimum(kw, 0), np.where(vehicles.unplanned, self._high, kw)
        for station in np.flatnonzero(np.abs(vehicles.by_station(kw) - wanted) > 1e-12):
            here = vehicles.station == station
            for least, most in (first, (self._low, self._high)):
                weights = vehicles.mw_per_kw[here]
                kw[here] = spread(kw[here], least[here], most[here], wanted[station], weights)
        return kw

    def planned(self) -> Duty:
        """Where a station draws less than planned, those that are only expected may be missing."""
        vehicles, own = self.vehicles, self.vehicles.planned
        planned, drawn = vehicles.by_station(own.power), vehicles.by_station(self.power())
        came = np.divide(drawn, planned, out=np.ones_like(drawn), where=np.abs(planned) > NOISE_MW)
        share = np.where(vehicles.doubtful, came.clip(0, 1)[vehicles.station], 1)
        return Duty(own.power, own.swing * share, own.fast * share)

    def duty(self) -> Duty:
        """A station's reported settings are shared among the vehicles that can give them."""
        vehicles, power, planned = self.vehicles, self.power(), self.planned()
        settings = np.array([planned.swing, planned.fast])
        own = np.array([vehicles.planned.swing, vehicles.planned.fast])
        able = vehicles.stores.within(Duty(power, *np.where(vehicles.doubtful, own, np.inf)), 0)
        most = np.array(
            [np.where(vehicles.quick, np.minimum(able.swing, able.fast), able.swing), able.fast]
        )
        for kind, way, station in np.argwhere(~np.isnan(self._reported)):
            here, total = vehicles.station == station, self._reported[kind, way, station]
            top, weights = most[kind, way, here], vehicles.mw_per_kw[here]
            # Fast response goes first to the headroom that inertia already takes.
            start = settings[0, way, here] if kind else own[kind, way, here]
            settings[kind, way, here] = spread(np.minimum(start, top), 0, top, total, weights)
        return vehicles.within(Duty(power, *settings), 0)


def _groups(figures: Figures) -> list[Group]:
    charging, given = figures.request.charging, figures.given
    groups = who_is_there(figures.plan, figures.scenario.id, figures.when, given.state)
    for index, station in enumerate(charging.stations):
        if (own := given.state.stations.get(station.id)) and own.plugged is not None:
            continue
        figures.left_out.append(f"state.stations.{station.id}.plugged")
        # A meter may show that there are more vehicles than were planned.
        pairing, here = (
            Pairing(station, charging.vehicle),
            [g for g in groups if g.station == index],
        )
        most_kw = sum(group.vehicles * group.pairing.charge_kw for group in here)
        more = (given.station_mw.get(station.id, 0) * 1000 - most_kw) / pairing.charge_kw
        free = station.chargers - sum(group.vehicles for group in here)
        if (count := min(math.ceil(more - 1e-6), free)) > 0:
            socs = charging.vehicle.arrival_soc, charging.vehicle.departure_soc
            groups.append(Group(index, pairing, count, *socs, pairing.max_stay_h))
    if any(group.visit is not None and not group.reported for group in groups):
        figures.left_out.append("state.visits")
    return sorted(groups, key=lambda group: group.station)
