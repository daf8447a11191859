"""The site as it is taken to be: what is measured, and the plan for the rest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridballast.operation.measurement import Measurement, ReportedSettings
from gridballast.operation.memo import Trip
from gridballast.operation.now.answer import Cause
from gridballast.operation.now.balance import Balance, Lever, spread
from gridballast.operation.now.faults import METER_ERROR, contradiction, contradictions
from gridballast.operation.now.prepared import PreparedPlan
from gridballast.operation.now.presence import Group, who_is_there
from gridballast.operation.now.site import Point, Site
from gridballast.operation.now.stores import Duty, Stores, values
from gridballast.operation.now.units import commitment
from gridballast.operation.now.vehicles import Vehicles
from gridballast.operation.state import GeneratorState
from gridballast_model.request.forecast import Scenario
from gridballast_model.request.stays import Pairing
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.services import is_connected
from gridballast_model.rules.swing import Floats

_NOISE_MW = 1e-6
_WAYS = ("under_frequency", "over_frequency")


@dataclass(frozen=True)
class Reading:
    """A site, and how far it rests on the measurement."""

    site: Site
    scenario: str
    from_plan: list[str]
    inferred: list[str]
    contradictions: list[Cause]


def read_site(plan: PreparedPlan, measurement: Measurement, trips: Mapping[str, Trip]) -> Reading:
    """`trips` are those that the plan already allows for."""
    return _Reader(plan, measurement).read(trips)


def _nearest(plan: PreparedPlan, measurement: Measurement, slot: int) -> Scenario:
    def distance(scenario: Scenario) -> float:
        dispatch = plan.dispatch[scenario.id]
        pairs = [(mw, scenario.load_mw[name]) for name, mw in measurement.load_mw.items()]
        pairs += [
            (mw, scenario.renewable_mw[name]) for name, mw in measurement.renewable_mw.items()
        ]
        pairs += [(mw, dispatch.batteries[n].power_mw) for n, mw in measurement.battery_mw.items()]
        apart = sum(abs(mw - series[slot]) for mw, series in pairs)
        if not pairs and measurement.import_mw is not None:
            trade = dispatch.import_mw[slot] - dispatch.export_mw[slot]
            apart = abs(measurement.import_mw - trade)
        return round(apart, 6)

    return min(plan.scenarios, key=distance)


class _Reader:
    def __init__(self, plan: PreparedPlan, measurement: Measurement) -> None:
        self.plan, self.given, self.when = plan, measurement, plan.when(measurement.at)
        self.request, self.microgrid = plan.request, plan.request.microgrid
        self.scenario = _nearest(plan, measurement, self.when.slot)
        self.dispatch = plan.dispatch[self.scenario.id]
        self.left_out = [] if measurement.import_mw is not None else ["import_mw"]

    def _take(
        self,
        field: str,
        assets: Sequence[Any],
        given: Mapping[str, Any],
        planned: Floats,
        only: Any = True,
    ) -> tuple[Floats, list[str | None]]:
        """Each asset's figure, and its field's name if it is left out and `only` says it counts."""
        taken, names = np.array(planned, dtype=float), list[str | None]()
        for n, (asset, counts) in enumerate(
            zip(assets, np.broadcast_to(only, len(assets)), strict=True)
        ):
            if (value := given.get(asset.id)) is not None:
                taken[n] = value
            names.append(field.format(asset.id) if value is None and counts else None)
        self.left_out += filter(None, names)
        return taken, names

    def _slot(self, assets: Sequence[Any], by_id: Mapping[str, Any], *path: str) -> Floats:
        """A series of each asset in this slot. One that the plan does not have is 0."""
        found = [by_id.get(asset.id) for asset in assets]
        for step in path:
            found = [each and getattr(each, step) for each in found]
        return np.array([series[self.when.slot] if series else 0 for series in found], dtype=float)

    def _planned(self, vehicles: Vehicles) -> Point:
        dispatch, slot, microgrid = self.dispatch, self.when.slot, self.microgrid
        groups, loads, batteries = microgrid.generators, microgrid.loads, microgrid.batteries
        inertia, fast = (
            np.array([self._slot(batteries, dispatch.batteries, way, field) for way in _WAYS])
            for field in ("inertia_mws_per_hz", "fast_response_mw")
        )
        trade = dispatch.import_mw[slot] - dispatch.export_mw[slot]
        # Results from earlier releases give only the setting for the direction of the trade.
        if not inertia.any():
            inertia[int(trade < 0)] = self._slot(
                batteries, dispatch.batteries, "inertia_mws_per_hz"
            )
        power = self._slot(batteries, dispatch.batteries, "power_mw")
        return Point(
            trade=trade,
            losses=dispatch.losses_mw[slot],
            on=self._slot(groups, dispatch.generators, "units_on"),
            output=self._slot(groups, dispatch.generators, "output_mw"),
            reactive=self._slot(groups, dispatch.generators, "reactive_mvar"),
            renewable=self._slot(microgrid.renewables, dispatch.renewables, "output_mw"),
            served=self._slot(loads, self.scenario.load_mw) - self._slot(loads, dispatch.shed_mw),
            armed=self._slot(loads, dispatch.armed_mw),
            batteries=Duty(power, inertia * mw_per_inertia(microgrid.frequency), fast),
            vehicles=vehicles.planned,
        )

    def read(self, trips: Mapping[str, Trip]) -> Reading:
        given, microgrid, loads = self.given, self.microgrid, self.microgrid.loads
        vehicles = self._vehicles()
        planned = self._planned(vehicles)
        load = Lever(*self._take("load_mw.{}", loads, given.load_mw, planned.served))
        load.allow(np.minimum(planned.served, 0), planned.served + np.abs(planned.served).sum())
        source, curtailed = self._renewables(planned)
        units, output, reactive = self._generators(planned, trips)
        soc, batteries, battery = self._batteries(planned)
        power, station, unplanned = self._stations(vehicles)
        balance = Balance(load, source, curtailed, output, battery, station, unplanned)

        def point(trade: float, losses: float) -> Point:
            kw = _drawing(vehicles, power, station.mw + unplanned.mw)
            return replace(
                planned,
                trade=trade,
                losses=losses,
                on=units[0],
                output=output.mw,
                reactive=reactive,
                renewable=(source.mw - curtailed.mw).clip(0),
                served=load.mw,
                batteries=replace(planned.batteries, power=battery.mw),
                vehicles=replace(planned.vehicles, power=kw),
            )

        def losses() -> float:
            wiring = self.plan.wiring
            mw = wiring.solve(point(0, 0).powers(vehicles)).losses_mw[0] if wiring else 0
            return float(mw) if math.isfinite(mw) else planned.losses

        metered = given.import_mw if is_connected(self.request) else 0
        trade, lost, unexplained = balance.close(metered, losses, planned.losses)
        faults = []
        if abs(unexplained) > METER_ERROR * balance.size:
            more = "supply than demand" if unexplained > 0 else "demand than supply"
            cause = f"does not close the balance: there is {abs(unexplained):.4g} MW more {more}"
            faults.append(contradiction("import_mw", cause))
        if abs((given.import_mw or 0) - (metered or 0)) > METER_ERROR * balance.size:
            faults.append(contradiction("import_mw", "is not 0, but the site has no main grid"))

        planned_shed = self._slot(loads, self.dispatch.shed_mw)
        still_off = (planned.served + planned_shed - load.mw).clip(0, planned_shed.clip(0))
        shed, _ = self._take(
            "shed_mw.{}", loads, given.shed_mw, still_off, planned_shed > _NOISE_MW
        )
        unsure = (load.mw - load.first).clip(0)
        shares = np.array(
            [each.armed_shedding.max_share if each.armed_shedding else 0 for each in loads]
        )
        armed, _ = self._take("armed_mw.{}", loads, given.armed_mw, planned.armed, shares > 0)
        measured = point(trade, lost)
        measured = replace(
            measured,
            armed=np.minimum(armed, shares * (load.mw - unsure).clip(0)),
            batteries=batteries.within(self._battery_settings(measured.batteries), 0),
            vehicles=vehicles.within(self._station_settings(vehicles, measured.vehicles), 0),
        )
        # Where the plan curtails nothing, it is to use all that there is.
        held_back = self._slot(microgrid.renewables, self.dispatch.renewables, "curtailed_mw")
        wanted = np.where(held_back > _NOISE_MW, planned.renewable, source.mw)
        site = Site(
            self.plan,
            self.when,
            demand=load.mw + shed,
            unsure_load=unsure,
            available=source.mw,
            units=(units[1], units[2]),
            battery_soc=soc,
            batteries=batteries,
            vehicles=vehicles,
            discounts=self.plan.discounts(self.scenario.id, self.when.slot),
            planned=replace(planned, renewable=wanted, served=load.mw + shed - planned_shed),
            measured=measured,
        )
        inferred = balance.moved()
        if given.import_mw is None and abs(trade - planned.trade) > _NOISE_MW * max(
            balance.size, 1
        ):
            inferred.insert(0, "import_mw")
        from_plan = [name for name in self.left_out if name not in inferred]
        faults += contradictions(site, given)
        return Reading(site, self.scenario.id, from_plan, inferred, faults)

    def _renewables(self, planned: Point) -> tuple[Lever, Lever]:
        sources, given, slot = self.microgrid.renewables, self.given, self.when.slot
        forecast = self._slot(sources, self.scenario.renewable_mw)
        mw, names = self._take("renewable_mw.{}", sources, given.renewable_mw, forecast)
        source = Lever(mw.clip(0), names)
        most = [max(s.renewable_mw[each.id][slot] for s in self.plan.scenarios) for each in sources]
        source.allow(0, np.array(most))
        capped = forecast - planned.renewable > _NOISE_MW
        above = (source.mw - planned.renewable).clip(0) * capped
        mw, names = self._take("curtailed_mw.{}", sources, given.curtailed_mw, above, capped)
        curtailed = Lever(np.minimum(mw, source.mw), names)
        curtailed.allow(0, np.where([name is None for name in source.names], source.mw, 0))
        source.allow(curtailed.mw, source.high)
        return source, curtailed

    def _generators(
        self, planned: Point, trips: Mapping[str, Trip]
    ) -> tuple[Floats, Lever, Floats]:
        groups, given = self.microgrid.generators, self.given
        states = {g.id: given.state.generators.get(g.id, GeneratorState()) for g in groups}
        switched = [
            commitment(self.plan, self.scenario.id, self.when, g, states[g.id], trips.get(g.id))
            for g in groups
        ]
        units = np.array([values(switched, field) for field in ("on", "fewest", "most")])
        on = units[0]
        self._take(
            "state.generators.{}.units_on", groups, {n: s.units_on for n, s in states.items()}, on
        )
        low, high = on * values(groups, "min_mw"), on * values(groups, "rated_mw")
        # A unit that has gone has taken its share of the output with it.
        kept = np.minimum(on / np.maximum(planned.on, 1), 1)
        outputs = {name: state.output_mw for name, state in states.items()}
        expected = (kept * planned.output).clip(low, high)
        output = Lever(*self._take("state.generators.{}.output_mw", groups, outputs, expected))
        output.allow(low, high)
        least, most = (on * values(groups, f"{end}_reactive_mvar") for end in ("min", "max"))
        wired, expected = self.microgrid.network is not None, planned.reactive.clip(least, most)
        reactive, _ = self._take("reactive_mvar.{}", groups, given.reactive_mvar, expected, wired)
        return units, output, reactive

    def _batteries(self, planned: Point) -> tuple[Floats, Stores, Lever]:
        batteries, given, when = self.microgrid.batteries, self.given, self.when
        expected = []
        for battery in batteries:
            socs = np.divide(self.dispatch.batteries[battery.id].energy_mwh, battery.capacity_mwh)
            ends = [battery.soc_at_start, *socs][when.slot : when.slot + 2]
            expected.append(np.interp(when.passed, [0, 1], ends).clip(0, 1))
        measured = {name: state.soc for name, state in given.state.batteries.items()}
        soc, _ = self._take("state.batteries.{}.soc", batteries, measured, np.array(expected))
        stores = Stores.batteries(self.request, when.slot, soc)
        low, high = stores.power_range(0)
        power = planned.batteries.power.clip(low, high)
        lever = Lever(*self._take("battery_mw.{}", batteries, given.battery_mw, power))
        lever.allow(low, high)
        return soc, stores, lever

    def _vehicles(self) -> Vehicles:
        charging, state = self.request.charging, self.given.state
        groups = who_is_there(self.plan, self.scenario.id, self.when, state)
        for index, station in enumerate(charging.stations):
            here = [group for group in groups if group.station == index]
            if (own := state.stations.get(station.id)) and own.plugged is not None:
                continue
            self.left_out.append(f"state.stations.{station.id}.plugged")
            # A meter may show that there are more vehicles than were planned.
            pairing, free = Pairing(station, charging.vehicle), station.chargers
            beyond = self.given.station_mw.get(station.id, 0) * 1000
            for group in here:
                beyond, free = (
                    beyond - group.vehicles * group.pairing.charge_kw,
                    free - group.vehicles,
                )
            if (more := min(math.ceil(beyond / pairing.charge_kw - 1e-6), free)) > 0:
                socs = charging.vehicle.arrival_soc, charging.vehicle.departure_soc
                groups.append(Group(index, pairing, more, *socs, pairing.max_stay_h))
        assumed = sorted({g.visit for g in groups if g.visit is not None and not g.reported})
        self.left_out += [f"state.visits[index={index}]" for index in assumed]
        groups.sort(key=lambda group: group.station)
        return Vehicles(self.request, groups, self.when.hours)

    def _stations(self, vehicles: Vehicles) -> tuple[Floats, Lever, Lever]:
        """Each vehicle's power, each station's, and what vehicles without a profile may add."""
        stations, (low, high) = self.request.charging.stations, vehicles.stores.power_range(0)
        power = vehicles.planned.power.clip(low, high)
        drawn = vehicles.by_station(power)
        lever = Lever(*self._take("station_mw.{}", stations, self.given.station_mw, drawn))
        lever.allow(
            vehicles.by_station(power.clip(max=0)).clip(-vehicles.limit_mw),
            vehicles.by_station(
                np.where(vehicles.doubtful, power.clip(0), high * ~vehicles.unplanned)
            ),
        )
        unplanned = Lever(np.zeros(len(stations)), lever.names)
        unplanned.allow(0, vehicles.by_station(high * vehicles.unplanned))
        return power, lever, unplanned

    def _reported(self, field: str, assets: Sequence[Any], gives: Any) -> tuple[Floats, Floats]:
        """The swing and the fast response that are reported of each asset, or else NaN."""
        given: Mapping[str, ReportedSettings] = getattr(self.given, field)
        self._take(f"{field}.{{}}", assets, dict.fromkeys(given, 0), np.zeros(len(assets)), gives)
        inertia, fast = (
            np.array(
                [
                    [
                        getattr(getattr(given[a.id], way), name) if a.id in given else np.nan
                        for a in assets
                    ]
                    for way in _WAYS
                ]
            )
            for name in ("inertia_mws_per_hz", "fast_response_mw")
        )
        return inertia * mw_per_inertia(self.microgrid.frequency), fast

    def _battery_settings(self, duty: Duty) -> Duty:
        batteries = self.microgrid.batteries
        gives = [bool(each.synthetic_inertia or each.fast_response_s) for each in batteries]
        swing, fast = self._reported("battery_settings", batteries, gives)
        known = ~np.isnan(swing)
        return Duty(
            duty.power, np.where(known, swing, duty.swing), np.where(known, fast, duty.fast)
        )

    def _station_settings(self, vehicles: Vehicles, duty: Duty) -> Duty:
        stations = self.request.charging.stations
        gives = [bool(self.request.options.ev_inertia or s.fast_response_s) for s in stations]
        reported = self._reported("station_settings", stations, gives)
        # Where a station draws less than planned, vehicles that are only expected may be missing.
        planned, drawn = (
            vehicles.by_station(vehicles.planned.power),
            vehicles.by_station(duty.power),
        )
        came = np.divide(drawn, planned, out=np.ones_like(drawn), where=np.abs(planned) > _NOISE_MW)
        share = np.where(vehicles.doubtful, came.clip(0, 1)[vehicles.station], 1)
        endless = np.full_like(duty.swing, np.inf)
        able = vehicles.within(Duty(duty.power, endless, endless), 0)
        settings = []
        for totals, own, most in zip(
            reported, (duty.swing, duty.fast), (able.swing, able.fast), strict=True
        ):
            most = np.where(vehicles.doubtful, np.minimum(most, own), most)
            kw = own * share
            for way, station in np.argwhere(~np.isnan(totals)):
                here, top = vehicles.station == station, most[way]
                start = np.minimum(own[way], top)[here]
                weights = vehicles.mw_per_kw[here]
                kw[way, here] = spread(start, 0, top[here], totals[way, station], weights)
            settings.append(kw)
        return Duty(duty.power, *settings)


def _drawing(vehicles: Vehicles, power: Floats, station_mw: Floats) -> Floats:
    """Each vehicle's power, so that each station draws this much as far as its vehicles can."""
    (low, high), kw = vehicles.stores.power_range(0), power.copy()
    for station in np.flatnonzero(np.abs(vehicles.by_station(power) - station_mw) > 1e-12):
        here = vehicles.station == station
        # Those without a profile take up a rise first, and those that charge take up a fall.
        first = np.minimum(power, 0), np.where(vehicles.unplanned, high, power)
        for least, most in (first, (low, high)):
            weights = vehicles.mw_per_kw[here]
            kw[here] = spread(kw[here], least[here], most[here], station_mw[station], weights)
    return kw
