"""Every dispatch that the assets allow at one moment, priced by its distance from the plan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridballast.operation.now.program import Linear, Program, constant, stacked
from gridballast.operation.now.site import Point, Site, relay_shares
from gridballast.operation.now.stores import DIRECTIONS, Duty, Stores, values
from gridballast_model.rules.swing import Floats

# What it costs to move 1 MW from the plan. The main grid and the generators cost about 1.
_CURTAIL, _SETTING, _BATTERY, _VEHICLE = 1.5, 2.5, 3, 4
_UNSET, _REACTIVE, _MERIT = 0.01, 0.5, 0.1
_SWITCH, _CUT, _SHED = 20, 1e3, 1e4
BREACH = 1e6
"""The cost of 1 MW beyond a limit. The least insecure dispatch is better than none."""


@dataclass(frozen=True)
class Offers:
    """A `Duty` that is still to be chosen. The lists have an entry for each direction."""

    power: Linear
    swing: list[Linear]
    fast: list[Linear]


class Model:
    """The assets' own limits. The balance and the limits on frequency are added to it."""

    def __init__(self, site: Site) -> None:
        self.site, self.program = site, Program()
        self.request, self.microgrid = site.plan.request, site.plan.request.microgrid
        self.harms: list[tuple[Linear, Floats, Floats | float]] = []
        """What is cut, shed or breached, the most that each may be, and the MW in a unit of it."""
        price = self.request.forecast.price_per_mwh[site.when.slot]
        costs = np.append(values(self.microgrid.generators, "energy_cost_per_mwh"), price)
        # Of dispatches that are equally near, the cheapest is taken.
        merit = _MERIT * costs / max(np.abs(costs).max(), 1)
        self._add_trade(merit[-1])
        self._add_generators(merit[:-1])
        self.renewable = self.program.near(site.planned.renewable, 0, site.available, 1, _CURTAIL)
        self._add_loads()
        low, high = site.batteries.power_range(site.when.hours)
        power = self.program.near(site.planned.batteries.power, low, high, _BATTERY, _BATTERY)
        self.batteries = self._offers(
            site.batteries,
            power,
            site.planned.batteries,
            np.ones(len(low)),
            np.zeros(len(low), bool),
        )
        self._add_vehicles()

    def harm(self, most: Floats | float, cost: Floats | float, mw: Floats | float = 1) -> Linear:
        """Variables that are above 0 only if nothing else serves."""
        variables = self.program.variables(0, most, cost * mw)
        self.harms.append((variables, np.full(len(variables), most), mw))
        return variables

    def _add_trade(self, merit: float) -> None:
        forecast, grid, slot = self.request.forecast, self.microgrid.grid, self.site.when.slot
        self.most_import, self.most_export = (
            min(
                getattr(grid, field),
                series[slot] if (series := getattr(forecast, field)) else np.inf,
            )
            for field in ("max_import_mw", "max_export_mw")
        )
        self.beyond_grid = self.harm(np.full(2, np.inf), BREACH)
        within = self.program.near(
            self.site.planned.trade, -self.most_export, self.most_import, 1 + merit, 1 - merit
        )
        self.trade: Linear = within + self.beyond_grid[0] - self.beyond_grid[1]

    def _add_generators(self, merit: Floats) -> None:
        site, program, groups = self.site, self.program, self.microgrid.generators
        rated, least, running = (
            values(groups, "rated_mw"),
            values(groups, "min_mw"),
            site.measured.on,
        )
        # Units that start fast come first, and then those that are cheap to run.
        cost = (
            _SWITCH
            * (rated + rated.max(initial=0))
            * (3 - 2 * values(groups, "fast_start") + merit)
        )
        self.starts, self.stops = (program.variables(0, 0, cost) for _ in range(2))
        self.on = self.starts - self.stops + running
        self.output = program.near(
            site.planned.output, 0, rated * site.units[1], 1 + merit, 1 - merit
        )
        program.at_most(self.output, self.on * rated)
        program.at_most(self.on * least, self.output)

        ramp = values(groups, "ramp_mw_per_h") * self.request.horizon.step_h
        slow, ramp = ~np.isnan(ramp), np.nan_to_num(ramp)
        change = self.output - site.measured.output.clip(least * running, rated * running)
        steady = (running - self.stops) * ramp
        program.at_most((change - steady - self.starts * np.maximum(ramp, least))[slow])
        program.at_most((-change - steady - self.stops * rated)[slow])

        self.reactive = constant(np.zeros(len(groups)))
        if self.microgrid.network is not None:
            self.reactive = program.near(
                site.planned.reactive, -np.inf, np.inf, _REACTIVE, _REACTIVE
            )
            program.at_most(self.reactive, self.on * values(groups, "max_reactive_mvar"))
            program.at_most(self.on * values(groups, "min_reactive_mvar"), self.reactive)

    def _add_loads(self) -> None:
        site, program, loads = self.site, self.program, self.microgrid.loads
        price = values(loads, "shedding_cost_per_mwh")
        sheddable, price = np.where(np.isnan(price), 0, site.demand.clip(0)), np.nan_to_num(price)
        planned = (site.demand - site.planned.served).clip(0, sheddable)
        shed = self.harm(sheddable - planned, _SHED * (1 + price / price.max(initial=1)))
        self.served = site.demand - planned + program.variables(0, planned, _BATTERY) - shed
        self.sure_load = self.served - site.unsure_load
        share = relay_shares(loads)
        most = share * (site.demand - site.unsure_load).clip(0)
        self.armed = program.near(site.planned.armed, 0, most, _SETTING, _UNSET)
        program.at_most((self.armed - self.sure_load * share)[most > 0])

    def _offers(
        self, stores: Stores, power: Linear, planned: Duty, mw: Floats, fixed: NDArray[np.bool_]
    ) -> Offers:
        """`mw` is the size of a unit of each one's power. `fixed` settings may not be raised."""
        program, offers = self.program, Offers(power, [], [])
        for n, way in enumerate(DIRECTIONS):
            headroom, able = way.headroom(power, stores.charge, stores.discharge), []
            for settings, wish, most in (
                (offers.swing, planned.swing[n], stores.most_swing[n]),
                (offers.fast, planned.fast[n], stores.most_fast[n]),
            ):
                most = np.minimum(
                    most, np.where(fixed, wish.clip(0), stores.charge + stores.discharge)
                )
                able.append(most > 0)
                if able[-1].any():
                    settings.append(program.near(wish, 0, most, _SETTING * mw, _UNSET * mw))
                    program.at_most((settings[-1] - headroom)[able[-1]])
                else:
                    settings.append(constant(most))
            # Against a rise, ceasing to discharge is counted on only where that is the plan.
            relief = power if way.falling else power * -(planned.power < 0).astype(float)
            swung, hours = offers.swing[n] * stores.inertia_h, self.site.when.hours
            held = swung + (offers.fast[n] - relief) * stores.hold_h
            for needed, only in ((swung, able[0] & (stores.inertia_h > 0)), (held, able[1])):
                for used in (0, -hours if way.falling else hours) if only.any() else ():
                    program.at_most((needed + power * used - stores.spare[n])[only])
        return offers

    def _add_vehicles(self) -> None:
        program, vehicles, measured = self.program, self.site.vehicles, self.site.measured.vehicles
        (self.need, wish, high), mw = vehicles.wanted(measured.power), vehicles.mw_per_kw
        planned = self.site.planned.vehicles
        # Settings that vehicles are known to have beyond the plan's are left as they are.
        settings = (
            np.where(vehicles.doubtful, own, np.maximum(own, has))
            for own, has in ((planned.swing, measured.swing), (planned.fast, measured.fast))
        )
        self.feeding = vehicles.planned.power < 0
        # The power of vehicles that may be missing keeps its sign, so that its margin is linear.
        self.at_stake = vehicles.at_stake | ~vehicles.staying
        high = np.where(self.at_stake & self.feeding, 0, high)
        self.need = np.minimum(self.need, high)
        power = program.near(wish, self.need, high, _VEHICLE * mw, _VEHICLE * mw)
        power = power - self.harm(self.need.clip(0), _CUT, mw)
        self.vehicles = offers = self._offers(
            vehicles.stores, power, Duty(planned.power, *settings), mw, vehicles.doubtful
        )
        stations = np.arange(len(vehicles.limit_mw))
        members = vehicles.station == stations[:, None]
        self.stations = program.named(
            stacked([constant([]), *((power * mw)[m].sum() for m in members)])
        )
        limited = np.isfinite(vehicles.limit_mw)
        for n, sign in enumerate((-1, 1)):
            program.at_most((offers.swing[n] - offers.fast[n])[vehicles.quick])
            program.at_most(self.stations[limited] * sign, vehicles.limit_mw[limited])
            offer = offers.fast[n] * vehicles.quick + offers.swing[n] * ~vehicles.quick
            for station in stations[limited]:
                fleets = np.unique(vehicles.fleet[members[station]])
                reach = program.variables(np.zeros(len(fleets)), np.inf)
                each = mw * members[station] * (vehicles.fleet == fleets[:, None])
                program.at_most(each @ (offer + power * sign), reach)
                program.at_most(reach.sum(), vehicles.limit_mw[station])

    @property
    def powers(self) -> Linear:
        """In the order that `Wiring` takes them."""
        supply = [self.output, self.reactive, self.renewable]
        return stacked([*supply, self.batteries.power, self.stations, self.served])

    @property
    def supplied(self) -> Linear:
        """All that is supplied less all that is drawn, which the losses take."""
        drawn = self.batteries.power.sum() + self.stations.sum() + self.served.sum()
        supplied: Linear = self.trade + self.output.sum() + self.renewable.sum() - drawn
        return supplied

    def point(self) -> Point:
        """The latest solution, with the solver's noise taken out of the settings."""
        site, value = self.site, self.program.value
        batteries, vehicles = (
            Duty(value(o.power), *(np.array([*map(value, both)]) for both in (o.swing, o.fast)))
            for o in (self.batteries, self.vehicles)
        )
        return Point(
            trade=value(self.trade).item(),
            losses=value(self.supplied).item() if self.microgrid.network else 0,
            on=value(self.on).round(),
            output=value(self.output),
            reactive=value(self.reactive),
            renewable=value(self.renewable),
            served=value(self.served),
            armed=value(self.armed).clip(0),
            batteries=site.batteries.within(batteries, site.when.hours),
            vehicles=site.vehicles.within(vehicles, site.vehicles.hours),
        )
