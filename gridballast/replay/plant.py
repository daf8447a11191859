"""The microgrid as it really behaves: it does what it is told only as far as it can."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from gridballast.replay.flows import Flows
from gridballast.replay.history import RealDay
from gridballast.replay.stores import Order, Store, Support
from gridballast_model.request.forecast import Forecast
from gridballast_model.request.microgrid import Battery, Generator, Microgrid
from gridballast_model.rules.switching import Unit, Units

_EARLY_H = 1e-6  # by which a sum of a slot's parts may miss a minimum time
_FORMING_MW = 0.000999


@dataclass
class Orders:
    """What the microgrid is told, by id and in MW. The main grid takes the rest."""

    units_on: dict[str, int]
    output_mw: dict[str, float]
    renewable_mw: dict[str, float] = field(default_factory=dict)
    """The most that a source is to give."""
    shed_mw: dict[str, float] = field(default_factory=dict)
    armed_mw: dict[str, float] = field(default_factory=dict)
    batteries: dict[str, Order] = field(default_factory=dict)
    losses_mw: float = 0
    cut_mw: float = 0


@dataclass(frozen=True)
class Charging:
    """What the stations do."""

    power_mw: float
    wear_per_h: float
    plugged: int
    queue: int
    falling: list[Support]
    rising: list[Support]
    forms_grid: bool
    is_load: bool
    """Whether it falls away with frequency, as the plan that took it for a load expects."""


class Group:
    """A generator group's units."""

    def __init__(self, generator: Generator) -> None:
        self.generator, self.units = generator, Units.at_start(generator)
        self.output_mw = generator.output_at_start_mw
        self.on_order = 0
        """The units that were asked for in time for this slot."""
        self._before = self.on, self.output_mw

    @property
    def on(self) -> int:
        """The units that run."""
        return len(self.units.on)

    def begin_slot(self, on_order: int) -> None:
        """Ramps count from here."""
        self.on_order, self._before = on_order, (self.on, self.output_mw)

    def possible(self, wanted: int, forecast: Forecast, slot: int) -> int:
        """The nearest number that can run. Only a fast-start unit comes without notice."""
        own = self.generator
        held = len(_within(self.units.on, own.min_up_h))
        most = own.units - len(_within(self.units.off, own.min_down_h))
        if not own.fast_start:
            most = min(most, max(self.on, self.on_order))
        if own.id in forecast.units_available:
            most = min(most, forecast.units_available[own.id][slot])
        return min(max(wanted, held, own.min_units_on), most)

    def reach_mw(self, on: int, step_h: float) -> tuple[float, float]:
        """The least and the most that so many units can give in this slot."""
        own, (were_on, was_mw) = self.generator, self._before
        low, high = on * own.min_mw, on * own.rated_mw
        if own.ramp_mw_per_h is None or was_mw is None:
            return low, high
        ramp, staying = own.ramp_mw_per_h * step_h, min(on, were_on)
        up = was_mw + staying * ramp + (on - staying) * max(ramp, own.min_mw)
        down = was_mw - staying * ramp - (were_on - staying) * own.rated_mw
        return min(max(down, low), high), max(min(up, high), low)

    def state(self, on: int) -> dict[str, Any]:
        """As it is reported once so many run. A stop at this very moment can still be undone."""
        own = self.generator
        started = self.units.switched_to(on).on
        resting = self.units.off[max(on - self.on, 0) :]
        was_mw = None if own.ramp_mw_per_h is None else self._before[1]
        return {
            "units_on": on,
            # The advice ramps from this. Where nothing ramps, the plan's output does as well.
            "output_mw": was_mw and min(max(was_mw, on * own.min_mw), on * own.rated_mw),
            "recent_starts": _switchings(_within(started, own.min_up_h)),
            "recent_stops": _switchings(_within(resting, own.min_down_h)),
        }


def _within(units: tuple[Unit, ...], minimum_h: float) -> list[Unit]:
    return [unit for unit in units if unit.hours < minimum_h - _EARLY_H]


def _switchings(units: list[Unit]) -> list[dict[str, float]]:
    counts = Counter(round(unit.hours, 9) for unit in units)
    return [{"hours_ago": hours, "units": count} for hours, count in counts.items()]


def _store(battery: Battery) -> Store:
    return Store(
        battery,
        battery.capacity_mwh,
        battery.max_charge_mw,
        battery.max_discharge_mw,
        battery.charge_efficiency,
        battery.discharge_efficiency,
        battery.min_soc,
        battery.max_soc,
        battery.soc_at_start,
        gives_inertia=battery.synthetic_inertia,
        is_stationary=True,
    )


class Plant:
    """The units and batteries, from the site's own starting state."""

    def __init__(self, microgrid: Microgrid) -> None:
        self.microgrid = microgrid
        self.groups = {group.id: Group(group) for group in microgrid.generators}
        self.batteries = {battery.id: _store(battery) for battery in microgrid.batteries}
        self.peak_mw = microgrid.grid.peak_so_far_mw

    def state(self, units_on: dict[str, int] | None = None) -> dict[str, Any]:
        """The parts of a `State`: with these units on, or as it is and with its output."""
        groups = {
            name: group.state(units_on[name])
            if units_on is not None
            else group.state(group.on) | {"output_mw": group.output_mw}
            for name, group in self.groups.items()
        }
        batteries = {name: {"soc": store.soc} for name, store in self.batteries.items()}
        grid = {"peak_so_far_mw": self.peak_mw}
        return {"generators": groups, "batteries": batteries, "grid": grid}

    def lacking_mwh(self) -> float:
        """What the batteries must draw to be as they began. Negative if they have more."""
        begun = self.microgrid.batteries
        return sum(self.batteries[battery.id].need_mwh(battery.soc_at_start) for battery in begun)

    def run(
        self, real: RealDay, slot: int, hours: float, orders: Orders, charging: Charging
    ) -> Flows:
        """Follow the orders for a time."""
        microgrid, forecast = self.microgrid, real.expected.forecast
        on = {n: g.possible(orders.units_on[n], forecast, slot) for n, g in self.groups.items()}
        reach = {n: g.reach_mw(on[n], real.expected.horizon.step_h) for n, g in self.groups.items()}
        output = {n: min(max(orders.output_mw[n], low), high) for n, (low, high) in reach.items()}
        there = {name: series[slot] for name, series in real.renewable_mw.items()}
        used = {n: max(min(mw, orders.renewable_mw.get(n, mw)), 0) for n, mw in there.items()}
        shed, armed = self._loads(real, slot, orders)
        batteries = self._batteries(forecast, slot, hours, orders)
        load_mw = sum(series[slot] for series in real.load_mw.values()) - sum(shed.values())
        drawn = load_mw + charging.power_mw + orders.losses_mw
        drawn += sum(order.power_mw for order in batteries.values())

        most_in, most_out = _trade_limits(microgrid, forecast, slot)
        trade = drawn - sum(output.values()) - sum(used.values())
        over = trade - min(max(trade, -most_out), most_in)
        # What the link may not carry falls to the governors, and then to the renewables.
        over = _move(
            used, {name: (0, mw) for name, mw in there.items()}, _move(output, reach, over)
        )
        trade = drawn - sum(output.values()) - sum(used.values())

        support = [
            self.batteries[name].support(order, hours, microgrid.frequency, rising=trade < 0)
            for name, order in batteries.items()
        ]
        for name, order in batteries.items():
            self.batteries[name].soc = self.batteries[name].soc_after(order.power_mw, hours)
        for name, group in self.groups.items():
            group.units = group.units.switched_to(on[name]).after(hours)
            group.output_mw = output[name]
        return Flows(
            slot=slot,
            hours=hours,
            import_mw=trade,
            over_limit_mw=abs(over),
            units_on=on,
            output_mw=output,
            renewable_mw=sum(used.values()),
            curtailed_mw=sum(there.values()) - sum(used.values()),
            load_mw=load_mw,
            damped_mw=load_mw + charging.is_load * charging.power_mw,
            shed_mw=shed,
            armed_mw=armed,
            battery_mw={name: order.power_mw for name, order in batteries.items()},
            charging_mw=charging.power_mw,
            cut_mw=orders.cut_mw,
            vehicle_wear_per_h=charging.wear_per_h,
            plugged=charging.plugged,
            queue=charging.queue,
            support=support + (charging.rising if trade < 0 else charging.falling),
            forms_grid=charging.forms_grid or self._forms_grid(real, on, used),
        )

    def _loads(
        self, real: RealDay, slot: int, orders: Orders
    ) -> tuple[dict[str, float], dict[str, float]]:
        """What is shed and armed. A load that has no price for it is never shed."""
        shed, armed = {}, {}
        for load in self.microgrid.loads:
            mw, relay = max(real.load_mw[load.id][slot], 0), load.armed_shedding
            may_shed = load.shedding_cost_per_mwh is not None
            shed[load.id] = min(max(orders.shed_mw.get(load.id, 0), 0), may_shed * mw)
            most = relay.max_share * (mw - shed[load.id]) if relay else 0
            armed[load.id] = min(max(orders.armed_mw.get(load.id, 0), 0), most)
        return shed, armed

    def _batteries(
        self, forecast: Forecast, slot: int, hours: float, orders: Orders
    ) -> dict[str, Order]:
        found = {}
        for battery in self.microgrid.batteries:
            store, order = self.batteries[battery.id], orders.batteries.get(battery.id, Order())
            in_service = forecast.batteries_available.get(battery.id)
            share = in_service[slot] if in_service else 1
            store.charge_mw = share * battery.max_charge_mw
            store.discharge_mw = share * battery.max_discharge_mw
            found[battery.id] = order._replace(power_mw=store.possible_mw(order.power_mw, hours))
        return found

    def _forms_grid(self, real: RealDay, on: dict[str, int], used: dict[str, float]) -> bool:
        """True also of a site that has nothing which could, as in a plan."""
        microgrid = self.microgrid
        stores = [self.batteries[one.id] for one in microgrid.batteries if one.forms_grid]
        sources = [used[one.id] for one in microgrid.renewables if one.grid_forming]
        stations = [one for one in real.expected.charging.stations if one.grid_forming]
        if not (stores or sources or stations or any(g.units for g in microgrid.generators)):
            return True
        in_service = any(store.charge_mw or store.discharge_mw for store in stores)
        return any(on.values()) or in_service or sum(sources) >= _FORMING_MW


def _trade_limits(microgrid: Microgrid, forecast: Forecast, slot: int) -> tuple[float, float]:
    def least(name: str) -> float:
        own, further = getattr(microgrid.grid, name), getattr(forecast, name)
        return float(min(own, further[slot]) if further else own)

    return least("max_import_mw"), least("max_export_mw")


def _move(powers: dict[str, float], reach: dict[str, tuple[float, float]], mw: float) -> float:
    """Change the powers, in place and each by its share of the room. Return what is left."""
    room = {name: ends[mw > 0] - powers[name] for name, ends in reach.items()}
    share = min(mw / total, 1) if (total := sum(room.values())) else 0
    for name in powers:
        powers[name] += share * room[name]
    return mw - share * total
