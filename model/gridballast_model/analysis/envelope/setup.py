"""What is held as planned in each slot, and whether a net load and a trade are secure under it.

A *trade* is import less export. Functions take flat arrays with an entry for each operating point.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gridballast_model.analysis.envelope.sharing import Sharing
from gridballast_model.analysis.envelope.transients import Transient, planner_passes
from gridballast_model.rules.dynamics import Converters, Sources
from gridballast_model.rules.governors import group_stability, service_stability
from gridballast_model.rules.headroom import OVER, UNDER, Direction, mw_per_inertia
from gridballast_model.rules.services import Service, is_ideal
from gridballast_model.rules.swing import Swing
from gridballast_model.verification.islanding import read_islanding
from gridballast_model.verification.ledger import Flags, Floats, Ints, tolerance
from gridballast_model.verification.margins import trade_margins
from gridballast_model.verification.plan import Plan, column
from gridballast_model.verification.supply import mid_slot_trade, relays, trade_limits

NOISE_MW = 1e-8


@dataclass(frozen=True)
class LoadFloor:
    """The least load that is counted on at a net load, by slot.

    Load gives damping and can be armed, and renewable output can be cut. So at one net load, more
    of both is safer. The floor holds if load is at least `load_mw`, or renewable output at least
    `renewable_mw`.
    """

    load_mw: Floats
    renewable_mw: Floats
    lowest_mw: float
    """What load is never under: 0, or minus infinity at a site whose loads may feed in."""

    def at(self, slots: Ints, net_load: Floats) -> Floats:
        """Load is never under the net load, as renewable output is never negative."""
        floor = np.minimum(self.load_mw[slots], net_load + self.renewable_mw[slots])
        return np.asarray(np.maximum(floor, net_load).clip(min=self.lowest_mw))

    def corners(self, slot: int) -> Floats:
        """The net loads at which the floor bends, or passes 0."""
        load, renewable = self.load_mw[slot], self.renewable_mw[slot]
        return np.array([-renewable, load - renewable, load, 0 if self.lowest_mw else load])


@dataclass(frozen=True)
class Converted:
    """The converters' part in one direction, by slot: batteries first, then vehicles' services."""

    converters: list[Converters]
    margin_mw: Floats
    stable: Flags


class IslandRules(Protocol):
    """What the islanded network asks of an operating point."""

    def at(
        self, way: Direction, slots: Ints, output: Floats, trade: Floats
    ) -> tuple[Floats, Flags]:
        """The rise in losses, and whether the island's voltage holds."""
        ...


class Setup:
    """One scenario of a verified plan, or one end of its reserve. Arrays have a row a slot."""

    def __init__(self, plan: Plan, scenario: int, floor: LoadFloor) -> None:
        self.plan, self.scenario = plan, scenario
        self.microgrid, self.floor = plan.request.microgrid, floor
        self.island: IslandRules | None = None
        self.limits, self.is_ideal = self.microgrid.frequency, is_ideal(plan.request)
        self.units_on = plan.assets("generators", "units_on")[scenario].T
        self.battery_mw = plan.assets("batteries", "power_mw")[scenario].T
        self.charging_mw = plan.dispatched("charging_mw")[scenario]
        self.losses_mw = plan.dispatched("losses_mw")[scenario]
        self.fixed_mw = self.battery_mw.sum(axis=1) + self.charging_mw + self.losses_mw
        self.converted = {way: self._converted(plan, scenario, way) for way in (UNDER, OVER)}
        charging_plan = scenario * plan.per_scenario
        self.unarmed_mw = trade_margins(plan)[1][charging_plan]
        self.max_import_mw, self.max_export_mw = (
            most - margin[charging_plan]
            for most, margin in zip(trade_limits(plan), mid_slot_trade(plan), strict=True)
        )
        self.battery_mwh = np.array(plan.battery_energy)[:, scenario].T
        # What other loads feed in may stop, so it never adds to what can be armed.
        drawn = (plan.forecast("loads", "load_mw") - plan.shed).clip(min=0)
        mix = (drawn / drawn.sum(axis=1, keepdims=True).clip(min=NOISE_MW)).min(axis=0)
        self._armable = (np.nan_to_num(relays(plan, "max_share")) * mix).T

        self.load = plan.served_load[scenario]
        self.net_load = self.load - plan.assets("renewables", "output_mw")[scenario].sum(axis=0)
        self.trade = (plan.dispatched("import_mw") - plan.dispatched("export_mw"))[scenario]
        self.sharing = Sharing.of(plan, scenario)
        # The plan may know better which governors are quick, and what a network can carry.
        keep = ~self.is_secure(np.arange(plan.steps), self.net_load, self.trade, planner_passes)
        output = plan.assets("generators", "output_mw")[scenario].T
        self.sharing = self.sharing.through(output, keep | (self.microgrid.network is not None))

    def _converted(self, plan: Plan, scenario: int, way: Direction) -> Converted:
        events = read_islanding(plan), read_islanding(plan, reversed_trade=True)
        planned = events[0].rising != way.falling

        def chosen(field: str, *parts: Any) -> Floats:
            return np.asarray(np.where(planned, *(getattr(one, field) for one in parts))[scenario])

        converters = [
            Converters(
                inertia=chosen("inertia", one, other),
                fast_mw=chosen("fast", one, other),
                headroom_mw=chosen("headroom", one, other).clip(min=0),
                lag_s=one.lag_s,
                fast_s=one.fast_s,
            )
            for one, other in zip(*(event.defence.inverters for event in events), strict=True)
        ]
        limits, parts = self.limits, [np.zeros(plan.steps)]
        for group, on in zip(self.microgrid.generators, self.units_on.T, strict=True):
            parts.append(group_stability(group, limits) * group.rated_mw * on)
        for battery in converters[: len(self.microgrid.batteries)]:
            swing_mw = mw_per_inertia(limits) * battery.inertia
            parts.append(service_stability(Service(True, battery.lag_s), limits) * swing_mw)
            parts.append(service_stability(Service(False, fast_s=1), limits) * battery.fast_mw)
        for one, other in zip(*(event.services for event in events), strict=True):
            service = Service(one.kind.inertia, one.kind.lag_s, one.kind.fast_s)
            weight = service_stability(service, limits)
            parts.append(weight * chosen("creditable" if weight > 0 else "offered", one, other))
        stable = np.sum(parts, axis=0) >= -tolerance(1 + np.abs(parts).sum(axis=0))
        return Converted(converters, chosen("margin", *events), stable)

    def armable(self, slots: Ints, net_load: Floats) -> Floats:
        """The most that can be armed, with a column for each load."""
        return np.asarray(self._armable[slots] * self.floor.at(slots, net_load).clip(0)[:, None])

    def armed(self, slots: Ints, net_load: Floats, trade: Floats) -> Floats:
        """What is armed: no more in all than the import that is sure."""
        most, sure = self.armable(slots, net_load), trade - self.unarmed_mw[slots]
        return np.asarray(most * (sure / most.sum(axis=1).clip(min=NOISE_MW)).clip(0, 1)[:, None])

    def arming_range(self, slots: Ints, net_load: Floats) -> tuple[Floats, Floats]:
        """The import at which arming begins, and that at which all is armed. NaN if none can be."""
        most = self.armable(slots, net_load).sum(axis=1)
        begins = np.where(most > 0, self.unarmed_mw[slots], np.nan)
        return begins, begins + most

    def trade_range(self, slots: Ints, net_load: Floats) -> tuple[Floats, Floats]:
        """The least and the most that the connection and the generators allow, secure or not."""
        demand, totals = net_load + self.fixed_mw[slots], self.sharing.totals
        return (
            np.maximum(demand - totals[slots, -1], -self.max_export_mw[slots]),
            np.minimum(demand - totals[slots, 0], self.max_import_mw[slots]),
        )

    def is_secure(
        self, slots: Ints, net_load: Floats, trade: Floats, transient: Transient
    ) -> Flags:
        """Whether the point can be dispatched, and keeps the limits in both directions."""
        low, high = self.trade_range(slots, net_load)
        secure = (low - NOISE_MW <= trade) & (trade <= high + NOISE_MW)
        for way in (UNDER, OVER):
            secure[secure] = self.holds(
                way, slots[secure], net_load[secure], trade[secure], transient
            )
        return np.asarray(secure)

    def holds(
        self,
        way: Direction,
        slots: Ints,
        net_load: Floats,
        trade: Floats,
        transient: Transient | None,
    ) -> Flags:
        """Whether an islanding keeps the limits in one direction, with the vehicles' margin.

        With no `transient`, only what has a closed form is checked. For ideal dynamics that is all.
        """
        converted = self.converted[way]
        lost = (trade if way.falling else -trade) + converted.margin_mw[slots] - NOISE_MW
        stands = np.ones(len(lost), bool)
        if self.island:
            output = net_load + self.fixed_mw[slots] - trade
            rise_mw, stands = self.island.at(way, slots, output, trade)
            lost = lost + rise_mw
        holds, at = stands & (lost <= 0), np.flatnonzero(stands & (lost > 0))
        if not len(at):
            return np.asarray(holds)
        lost, sources = lost[at], self._sources(way, slots[at], net_load[at], trade[at])
        kept = lost <= sources.ceiling_mw
        if self.is_ideal:
            swing = Swing(
                lost, sources.instant_inertia, sources.ramp_mw, sources.damping, self.limits
            )
            kept &= swing.nadir() <= self.limits.max_nadir_deviation_hz
        else:
            kept &= converted.stable[slots[at]]
            if transient and kept.any():
                kept[kept] = transient(lost[kept], sources.rows(kept))
        holds[at] = kept
        return np.asarray(holds)

    def _sources(self, way: Direction, slots: Ints, net_load: Floats, trade: Floats) -> Sources:
        groups, on = self.microgrid.generators, self.units_on[slots]
        rated, least, most = (
            on * column(groups, field).T for field in ("rated_mw", "min_mw", "max_response_mw")
        )
        output = self.sharing.output(slots, net_load + self.fixed_mw[slots] - trade)
        load = self.floor.at(slots, net_load)
        armed = way.falling * self.armed(slots, net_load, trade)
        return Sources.of(
            self.limits,
            groups,
            running_mw=rated,
            response_mw=(rated - output if way.falling else output - least).clip(0, most),
            curtailable_mw=(not way.falling) * (load - net_load),
            damping=self.limits.load_damping_per_hz * (load - armed.sum(axis=1)).clip(min=0),
            converters=[
                replace(
                    each,
                    inertia=each.inertia[slots],
                    fast_mw=each.fast_mw[slots],
                    headroom_mw=each.headroom_mw[slots],
                )
                for each in self.converted[way].converters
            ],
            armed=[
                (one.armed_shedding.delay_s, mw)
                for one, mw in zip(self.microgrid.loads, armed.T, strict=True)
                if one.armed_shedding
            ],
        )
