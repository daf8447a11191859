"""What the operator tells the microgrid: by the advice, by the plan alone, or with no plan."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from gridballast.operation.carry_over import weighted_scenarios
from gridballast.operation.measurement import Measurement
from gridballast.operation.now import PreparedPlan, now
from gridballast.operation.now.answer import CheckedSetpoints
from gridballast.replay.plant import Orders, Plant
from gridballast.replay.stores import Order, Setting
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import BatteryDispatch, ScenarioDispatch

_NOISE_MW = 1e-6
Units = dict[str, int]


@dataclass(frozen=True)
class Plan:
    """The plan in force. Its slots are named by their number in the whole day."""

    request: ScheduleRequest
    result: ScheduleResult
    first_slot: int = 0

    @cached_property
    def prepared(self) -> PreparedPlan:
        """For `now`."""
        return PreparedPlan(self.request, self.result)

    def units_on(self, slot: int) -> Units:
        """In the likeliest scenario, as only fast-start units differ from one to another."""
        likeliest = weighted_scenarios(self.request, self.result)[0][1]
        return {n: own.units_on[slot - self.first_slot] for n, own in likeliest.generators.items()}

    def orders(self, slot: int) -> Orders:
        """What it expects, whatever comes."""
        weighted, own = weighted_scenarios(self.request, self.result), slot - self.first_slot
        first, dispatch = weighted[0][1], self.result.dispatch

        def each(
            names: Iterable[str], series: Callable[[ScenarioDispatch, str], list[float]]
        ) -> dict[str, float]:
            return {n: sum(p * series(s, n)[own] for p, s in weighted) for n in names}

        curtailed = each(first.renewables, lambda s, n: s.renewables[n].curtailed_mw)
        held = [name for name, mw in curtailed.items() if mw > _NOISE_MW]
        return Orders(
            units_on={n: on[own] for n, on in dispatch.commitment.items()} if dispatch else {},
            output_mw=each(first.generators, lambda s, n: s.generators[n].output_mw),
            renewable_mw=each(held, lambda s, n: s.renewables[n].output_mw),
            shed_mw=each(first.shed_mw, lambda s, n: s.shed_mw[n]),
            armed_mw=each(first.armed_mw, lambda s, n: s.armed_mw[n]),
            batteries={
                name: _mean_order([(p, s.batteries[name]) for p, s in weighted], own)
                for name in first.batteries
            },
            losses_mw=sum(share * scenario.losses_mw[own] for share, scenario in weighted),
        )


def _mean_order(weighted: list[tuple[float, BatteryDispatch]], slot: int) -> Order:
    def setting(way: str) -> Setting:
        given = [(share, own) for share, one in weighted if (own := getattr(one, way))]
        inertia = sum(share * own.inertia_mws_per_hz[slot] for share, own in given)
        return Setting(inertia, sum(share * own.fast_response_mw[slot] for share, own in given))

    power_mw = sum(share * one.power_mw[slot] for share, one in weighted)
    return Order(power_mw, setting("under_frequency"), setting("over_frequency"))


def advice(
    plan: Plan,
    measure: Callable[[Units], Measurement],
    units_on: Units,
    possible: Callable[[Units], Units],
) -> tuple[CheckedSetpoints, Units]:
    """What can be done at once, and the units that the advice wants.

    A unit that the plan was about to stop is simply kept on, and a fast-start one starts at once.
    Any other is not there yet, so the advice for the meantime applies.
    """
    given = now(plan.prepared, measure(units_on)).advice
    wanted = {name: group.units_on for name, group in given.generators.items()}
    there = possible(wanted)
    if there == wanted or given.meanwhile is None:
        return given, wanted
    if there != units_on:
        given = now(plan.prepared, measure(there)).advice
    return given.meanwhile or given, wanted


def orders_of(advised: CheckedSetpoints) -> Orders:
    """All but the vehicles'."""
    return Orders(
        units_on={name: own.units_on for name, own in advised.generators.items()},
        output_mw={name: own.output_mw for name, own in advised.generators.items()},
        renewable_mw={name: own.output_mw for name, own in advised.renewables.items()},
        shed_mw={name: own.shed_mw for name, own in advised.loads.items()},
        armed_mw={name: own.armed_mw for name, own in advised.loads.items()},
        batteries={
            name: Order(
                own.power_mw,
                Setting(
                    own.under_frequency.inertia_mws_per_hz, own.under_frequency.fast_response_mw
                ),
                Setting(own.over_frequency.inertia_mws_per_hz, own.over_frequency.fast_response_mw),
            )
            for name, own in advised.batteries.items()
        },
        losses_mw=advised.losses_mw,
        cut_mw=sum(action.mw or 0 for action in advised.actions if action.kind == "cut"),
    )


def without_plan(plant: Plant, units_on: Units, demand_mw: float, renewable_mw: float) -> Orders:
    """The units that run carry as much as they can, so that the least is traded."""
    rated = {name: on * plant.groups[name].generator.rated_mw for name, on in units_on.items()}
    share = (demand_mw - renewable_mw) / total if (total := sum(rated.values())) else 0
    return Orders(units_on, {name: share * mw for name, mw in rated.items()})
