"""One way of running the site, slot by slot, from what really happened before."""

import math
from collections import defaultdict, deque
from functools import partial

from gridballast.operation.billing import period_number
from gridballast.operation.charging.session import moment_of
from gridballast.operation.measurement import Measurement
from gridballast.operation.replanning import AutoReplan, left_reserve, replanned
from gridballast.operation.state import State
from gridballast.replay import control
from gridballast.replay.accounts import Prices, Tally, add_flows, slot_figures, summed
from gridballast.replay.arrivals import Arrival, at_start
from gridballast.replay.control import Plan, Units
from gridballast.replay.drivers import OnArrival, Profiled
from gridballast.replay.fleet import Fleet
from gridballast.replay.flows import Flows
from gridballast.replay.history import RealDay
from gridballast.replay.judge import judge
from gridballast.replay.planning import Solve, day_request, planned
from gridballast.replay.plant import Orders, Plant
from gridballast.replay.records import DayFigures, Figures, Policy, Run, SlotFigures
from gridballast.replay.yardsticks import charging_loads
from gridballast.site_files.site import SiteFile

_NO_PLAN = {"relaxed": "only a relaxed plan was found", "none": "no plan was found"}


class Runner:
    """Give it the days in order. With no `auto_replan` it keeps to each day's first plan."""

    def __init__(
        self,
        policy: Policy,
        site: SiteFile,
        first: RealDay,
        prices: Prices,
        solve: Solve,
        auto_replan: AutoReplan | None,
    ) -> None:
        self.policy, self._site, self._prices, self._solve = policy, site, prices, solve
        self._auto_replan = None if policy == "followed" else auto_replan
        self._plant, self._fleet = Plant(site.microgrid), Fleet(first.expected, prices)
        self._drivers, self._real = OnArrival(self._fleet), first
        self._plan: Plan | None = None
        self._wanted: Units = {}
        self._replanned_at, self._tally, self._notes = -math.inf, Tally(float), list[str]()
        self.days, self.slots = list[DayFigures](), list[SlotFigures]()
        there = [one for one in first.arrivals if one.at < first.day.start]
        self._admit(deque([*at_start(first.expected), *there]), first.day.start, 0)

    def run_day(self, real: RealDay, tomorrow: RealDay | None) -> DayFigures:
        """Plan a day as it begins, and live through it."""
        site, day = self._site, real.day
        if period_number(site, day.date) != period_number(site, self._real.day.date):
            self._plant.peak_mw = 0
        self._plant.peak_mw = max(self._plant.peak_mw, site.expected_peak_mw)
        self._real, self._notes = real, []
        make = partial(day_request, self.policy, site, real, tomorrow, self._plant, self._fleet)
        found = planned(make, self._solve, self._prices.missed)
        if found.kind != "secure":
            self._notes.append(f"{_NO_PLAN[found.kind]}. {found.why}")
        self._adopt(found.plan, day.start)

        coming, tallies, flows = deque(a for a in real.arrivals if a.at >= day.start), [], []
        for slot in range(len(day.slots)):
            flows += self._run_slot(slot, coming)
            tallies.append(self._tally)
            self._tally = Tally(float)
        judged = defaultdict(list)
        for part, verdict in zip(flows, judge(real.expected, flows), strict=True):
            judged[part.slot].append((part, verdict))
        slots = [slot_figures(real, tally, judged[slot]) for slot, tally in enumerate(tallies)]
        solver = found.plan and found.plan.result.solver
        gap = solver.gap if solver else None
        self.slots += slots
        self.days.append(
            DayFigures(**summed(slots), date=day.date, plan=found.kind, gap=gap, notes=self._notes)
        )
        return self.days[-1]

    def outcome(self) -> Run:
        """Of the days so far, with what is left unfinished bought at one price."""
        total, cars = Figures(**summed(self.days)), (*self._fleet.plugged(), *self._fleet.queuing())
        lacking_mwh = self._plant.lacking_mwh() + sum(car.need_mwh for car in cars)
        left_over = round(lacking_mwh * self._prices.left_over, 6)
        cost = total.operating_cost + total.missed_cost + left_over
        return Run(
            total=total,
            insecure_share=total.insecure_slots / total.slots,
            left_over_cost=left_over,
            cost=cost,
            objective=cost + self._site.options.time_value_per_h * total.vehicle_hours,
            days=[*self.days],
            slots=[*self.slots],
        )

    def _adopt(self, plan: Plan | None, at: int) -> None:
        self._plan = plan
        if plan is None or not plan.request.charging.stations:
            self._drivers = OnArrival(self._fleet)
        else:
            self._drivers = Profiled(self._drivers, plan.request, plan.result, at)

    def _run_slot(self, slot: int, coming: deque[Arrival]) -> list[Flows]:
        real, plant, tally = self._real, self._plant, self._tally
        at = real.day.slots[slot]
        end, flows = at + real.day.slots.step, list[Flows]()
        # Units are ordered before anything of the slot is measured, and so before any re-plan.
        ordered = self._planned_units(slot)
        for name, group in plant.groups.items():
            group.begin_slot(max(ordered[name], self._wanted.get(name, 0)))
        self._replan(slot, at)
        ordered = self._planned_units(slot)
        units_on = {name: max(on, self._wanted.get(name, 0)) for name, on in ordered.items()}
        self._wanted = {}
        while at < end:
            self._admit(coming, at, slot)
            until = self._drivers.next_change(at, min(coming[0].at, end) if coming else end)
            hours = (until - at) / 3600
            self._drivers.give_orders(at, hours)
            orders = self._orders(slot, at, self._possible(slot, units_on))
            before = {name: group.on for name, group in plant.groups.items()}
            charging = self._fleet.run(hours, tally, is_load=self.policy == "on_arrival")
            flows.append(plant.run(real, slot, hours, orders, charging))
            add_flows(tally, real.expected, flows[-1])
            at, units_on = until, flows[-1].units_on
            for name, on in units_on.items():
                starts = max(on - before[name], 0)
                tally["starts"] += starts
                tally["advised_starts"] += (
                    max(on - max(before[name], ordered[name]), 0) * self._is_advised
                )
                tally["operating_cost"] += starts * plant.groups[name].generator.start_cost
            for car in self._drivers.leaving(at):
                self._fleet.leave(car, tally)
        mean_mw = sum(part.import_mw * part.hours for part in flows) / real.expected.horizon.step_h
        rise_mw = max(mean_mw - plant.peak_mw, 0)
        plant.peak_mw += rise_mw
        tally["operating_cost"] += rise_mw * plant.microgrid.grid.peak_cost_per_mw
        tally["unplanned_slots"] += self._plan is None
        return flows

    @property
    def _is_advised(self) -> bool:
        return self._plan is not None and self.policy != "followed"

    def _planned_units(self, slot: int) -> Units:
        if self._plan is None:
            return {group.id: group.units for group in self._plant.microgrid.generators}
        return self._plan.units_on(slot)

    def _possible(self, slot: int, wanted: Units) -> Units:
        groups, forecast = self._plant.groups, self._real.expected.forecast
        return {name: groups[name].possible(on, forecast, slot) for name, on in wanted.items()}

    def _admit(self, coming: deque[Arrival], at: int, slot: int) -> None:
        """Those who have come by a time, and whoever can plug in then."""
        while coming and coming[0].at <= at:
            came = coming.popleft()
            self._fleet.arrive(came, self._drivers.station_for(came, self._tally), self._tally)
        limited = self._real.expected.forecast.chargers_available
        in_service = {
            name: min(limited[name][slot], court.station.chargers)
            if name in limited
            else court.station.chargers
            for name, court in self._fleet.forecourts.items()
        }
        for car in self._fleet.plug_in(at, in_service, self._tally):
            self._drivers.plug_in(car, at)

    def _measure(self, slot: int, at: int, units_on: Units | None) -> Measurement:
        """What the site's meters and its charging system would report."""
        real, drivers, courts = self._real, self._drivers, self._fleet.forecourts
        load_mw = {name: series[slot] for name, series in real.load_mw.items()}
        known = Measurement(at=moment_of(at))
        if isinstance(drivers, Profiled):
            known = drivers.measurement(at)
        elif units_on is not None:  # before that, the slot's vehicles have yet to come
            names = charging_loads(real.expected)
            load_mw |= {names[name]: court.ordered_mw() for name, court in courts.items()}
        stations = {
            name: state.model_copy(update={"queue": len(courts[name].queue)})
            for name, state in known.state.stations.items()
        }
        state = State(**self._plant.state(units_on), stations=stations, visits=known.state.visits)
        renewable_mw = {name: series[slot] for name, series in real.renewable_mw.items()}
        return known.model_copy(
            update={"load_mw": load_mw, "renewable_mw": renewable_mw, "state": state}
        )

    def _replan(self, slot: int, at: int) -> None:
        """From this slot on, if its load and weather are beyond what the plan covers."""
        plan, settings = self._plan, self._auto_replan
        if not (plan and settings) or at - self._replanned_at < 60 * settings.min_interval_minutes:
            return
        measured = self._measure(slot, at, None)
        if not left_reserve(plan.request, plan.result, measured, settings.tolerance_mw):
            return
        self._replanned_at = at
        make = partial(replanned, plan.request, plan.result, measured.at, [measured])
        found = planned(make, self._solve, self._prices.missed, slot)
        if found.kind != "secure":
            clock = f"{self._real.day.local(at):%H:%M}"
            self._notes.append(f"on re-planning at {clock}, {_NO_PLAN[found.kind]}. {found.why}")
        if found.plan:
            self._tally["replans"] += 1
            self._adopt(found.plan, at)

    def _orders(self, slot: int, at: int, units_on: Units) -> Orders:
        plan, real = self._plan, self._real
        if plan is None:
            demand_mw = sum(series[slot] for series in real.load_mw.values())
            demand_mw += sum(court.ordered_mw() for court in self._fleet.forecourts.values())
            renewable_mw = sum(series[slot] for series in real.renewable_mw.values())
            return control.without_plan(self._plant, units_on, demand_mw, renewable_mw)
        if self.policy == "followed":
            return plan.orders(slot)
        measure, possible = partial(self._measure, slot, at), partial(self._possible, slot)
        advised, wanted = control.advice(plan, measure, units_on, possible)
        for name, on in wanted.items():
            if on > advised.generators[name].units_on and on > self._wanted.get(name, 0):
                self._wanted[name] = on
        if isinstance(self._drivers, Profiled):
            self._drivers.follow(advised, at)
        return control.orders_of(advised)
