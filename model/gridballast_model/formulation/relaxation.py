"""A small model that every plan satisfies, so that its optimum is a bound on theirs.

It has no cohorts. Each stream of an aggregate of stations has a number of vehicles, the energy that
they are still owed, and the inequalities on those that follow from adding up every cohort's.
Commitment stays integer, which is where the difficulty of the MILP lies.
"""

from dataclasses import dataclass

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.ages import Ages, Vehicles
from gridballast_model.formulation.aggregation import aggregate_stations, merge_streams
from gridballast_model.formulation.algebra import Expression, Variable
from gridballast_model.formulation.model import Model
from gridballast_model.formulation.queues import queue_only_when_full
from gridballast_model.formulation.relaxed_offers import RelaxedOffer, offer_at_most
from gridballast_model.formulation.routing import add_routing, by_station
from gridballast_model.formulation.sparse import Indices
from gridballast_model.formulation.stations import StationLimit, Stations
from gridballast_model.formulation.support import Contribution
from gridballast_model.formulation.system import System, add_system
from gridballast_model.formulation.vehicle_costs import unserved_mwh, vehicle_costs
from gridballast_model.rules.headroom import OVER, UNDER


@dataclass(frozen=True)
class Relaxation:
    """The relaxed model. Its `system.case` has a station for each aggregate."""

    system: System
    aggregate: Indices
    """For each stream of the request, the one that stands for it here."""
    vehicles: Vehicles
    full: Variable
    discharge: Variable
    offers: list[RelaxedOffer]
    vehicle_columns: Indices
    """Every variable of the stations' side."""
    guard: None = None
    """It leaves out the Bonferroni methods' margins."""


def relax(case: Case, aggregate: Indices) -> Relaxation:
    """Build the relaxation, with each station in the aggregate of the given number."""
    merged, merged_streams = aggregate_stations(case, aggregate), merge_streams(case, aggregate)
    model, ages = Model(merged.coords), Ages(merged)
    places, plan = ages.places, case.plan_sizes | ages.places
    traffic = add_routing(model, merged, integer=False)
    dwelling = model.add_variables("dwelling", places)
    leaving = model.add_variables("leaving", places)
    charge = model.add_variables("charge", plan)
    discharge = model.add_variables("discharge", plan)
    at_stations = case.plan_sizes | merged.sizes("station", "time")
    power = model.add_variables("station_power", at_stations, lower=-np.inf)
    priced = case.request.charging.shortfall_cost_per_mwh is not None
    short = model.add_variables("shortfall", places, where=merged.streams["arrivals"] * 0 + priced)
    vehicles = Vehicles(ages, traffic.fleet_size, dwelling, leaving)
    plugged = by_station(merged, merged.streams["passing"] * vehicles.plugged)
    full = queue_only_when_full(model, merged, traffic.queue, plugged)

    charged = vehicles.count(ages.age == ages.of("shortest"))
    model.add_constraints(
        dwelling + leaving == dwelling.earlier() + charged, "aggregate-departures"
    )
    model.add_constraints(dwelling <= vehicles.count(ages.optional), "aggregate-longest-stay")
    chargers = model.add_constraints(plugged <= merged.stations["free"], "station-chargers")
    model.add_constraints(charge + discharge <= vehicles.present, "aggregate-power")
    flows = ages.common("charge_mw") * charge, ages.common("discharge_mw") * discharge
    model.add_constraints(power == by_station(merged, flows[0] - flows[1]), "station-power")
    limits = _limit_connections(model, merged, power)
    owed: tuple[Expression, ...] = ()
    if places["stream"]:
        targets, owed = _owe_energy(model, vehicles, charge, discharge, short)
        limits.append(targets)

    short_kwh, uncertain = ages.common("battery_kwh") * short, merged.streams["uncertain_power"]
    wear_per_h = ages.common("wear_cost_per_mwh") * flows[1]
    staying = vehicles.count(ages.presence == 1) + dwelling
    ratings = ages.common("charge_mw"), ages.common("discharge_mw")
    offers = {
        way: offer_at_most(model, case, merged_streams, vehicles, way, flows, owed)
        for way in case.directions
    }
    stations = Stations(
        traffic=traffic,
        staying=by_station(merged, ~merged.streams["unsure"] * staying),
        power=power,
        at_stake={
            way: (uncertain * way.limit(*flows)).sum("stream")
            for way in (UNDER, OVER)
            if (uncertain * way.limit(*ratings)).any()
        },
        contributions={
            way: [Contribution(offer.service, offer.credited, offer.credited) for offer in own]
            for way, own in offers.items()
        },
        costs=vehicle_costs(merged, traffic, plugged, wear_per_h, short_kwh.sum()),
        unserved_mwh=unserved_mwh(merged, traffic),
        forgone_mwh=(short_kwh / ages.common("charge_efficiency") / 1000).sum(),
        limits=limits,
        chargers=chargers,
    )
    own_columns = np.arange(len(model.slots))
    return Relaxation(
        system=add_system(model, merged, stations),
        aggregate=merged_streams,
        vehicles=vehicles,
        full=full,
        discharge=discharge,
        offers=[offer for own in offers.values() for offer in own],
        vehicle_columns=own_columns,
    )


def _limit_connections(model: Model, case: Case, power: Variable) -> list[StationLimit]:
    """A station that keeps its limit at every moment keeps it on average."""
    most, limited = (
        case.stations["max_power_kw"].fillna(0) / 1000,
        case.stations["max_power_kw"] >= 0,
    )
    station, slot = np.divmod(np.arange(case.stations["free"].size), case.steps)
    rows = [
        model.add_constraints(carried <= most, f"station-connection:{name}", where=limited)
        for name, carried in (("charge", power), ("discharge", -power))
        if limited.any()
    ]
    dims = ("station", "time")
    return [StationLimit("max_power_kw", own, dims, -1, station, slot, 1000) for own in rows]


def _owe_energy(
    model: Model, vehicles: Vehicles, charge: Variable, discharge: Variable, short: Variable
) -> tuple[StationLimit, tuple[Expression, Expression]]:
    """What the vehicles lack of their targets as a slot ends is only what they can lack.

    What they leave without, or with too much of, is written off as they go. It also returns what
    those that are plugged in lack at the start of each slot, and at its end.
    """
    ages, case, steps = vehicles.ages, vehicles.ages.case, vehicles.ages.case.steps
    up, down = ages.common("soc_per_charging_slot"), ages.common("soc_per_discharging_slot")
    soc, target, shortest = ages.of("soc"), ages.of("target"), ages.of("shortest")
    spent, need, overshoot = ages.age + 1, target - soc, ages.common("overshoot")
    owed = model.add_variables("owed", charge.sizes, lower=-np.inf)
    over = model.add_variables("overshoot", charge.sizes, where=overshoot > 0)
    brought, gained = vehicles.count(need * (ages.age == 0)), up * charge - down * discharge
    before = owed.earlier() + brought
    energy = model.add_constraints(owed + short == before - gained + over, "aggregate-energy")

    def later(count: Variable, slots: int) -> Expression:
        then = np.arange(steps) + slots
        return count.take("time", np.where(then < steps, then, -1))

    # Vehicles that must stay another slot are known by age; in the last slot they are pro rata.
    young, last, staying_on = spent < shortest, ages.time == steps - 1, later(vehicles.dwelling, 1)
    going = vehicles.plugged - vehicles.count(young & ~last) - staying_on
    model.add_constraints(over <= overshoot * going, "aggregate-overshoot", where=overshoot > 0)
    late = 1 - ages.of("first_slot_share")
    stay = shortest - 1 + ages.of("last_slot_share") - late
    planned = np.minimum(steps - ages.of("slot") - late, stay)
    left_owing, slots_left = need * (1 - planned / stay), planned - (spent - late)
    rates = ages.of("soc_per_charging_slot"), ages.of("soc_per_discharging_slot")
    lowest = np.maximum(ages.of("floor"), soc - (spent - late) * rates[1])
    highest = np.minimum(ages.of("ceiling"), soc + (spent - late) * rates[0])
    priced = case.request.charging.shortfall_cost_per_mwh is not None
    for side, sign, by_age, widest, rate, exact in (
        ("most", 1, target - lowest, target - ages.of("floor"), up, not priced),
        ("least", -1, highest - target, ages.of("ceiling") - target, down, not overshoot.any()),
    ):
        if exact:
            # A visit has only the time that is left in which to reach its target.
            in_time = sign * left_owing + slots_left * rate.values[ages.stream]
            by_age = np.where(ages.of("visit") >= 0, np.minimum(by_age, in_time), by_age)
        known, most = (
            vehicles.count(np.where(last, sign * left_owing, by_age) * young),
            ages.most(widest),
        )
        model.add_constraints(sign * owed <= known + most * staying_on, f"aggregate-owed-{side}")
        # A vehicle that leaves after k more slots is within k slots' work of its target. Within
        # the shortest stay of any fleet, whoever leaves was already plugged in.
        limit = most * (vehicles.count(young) + staying_on)
        for k in range(1, int(shortest.min())):
            limit -= (most - k * rate).clip(min=0) * later(vehicles.leaving, k + 1)
        model.add_constraints(sign * owed <= limit, f"aggregate-owed-{side}-by-departure", exact)
    stream, slot = np.divmod(np.arange(short.labels.size), steps)
    station, kwh = (
        case.streams["station_of"].values[stream],
        ages.common("battery_kwh").values[stream],
    )
    targets = StationLimit("target", energy, ("stream", "time"), 1, station, slot, kwh)
    return targets, (before, before - gained)
