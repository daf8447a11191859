"""The most support that the relaxation's vehicles could be credited with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from numpy.typing import NDArray
from xarray import DataArray

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.ages import Ages, Vehicles
from gridballast_model.formulation.algebra import Expression, Variable, along, evaluate
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.routing import by_station
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.rules.cantelli import cantelli_factor
from gridballast_model.rules.headroom import SECONDS_PER_HOUR, Direction
from gridballast_model.rules.services import Service

# The shares of the margin at which a plane touches a term's square.
_LEANS = np.array([0.07, 0.15, 0.24, 0.34, 0.46, 0.6, 0.78, 1])
_SURE = 1e-9
_ROUNDS = 10


@dataclass(frozen=True)
class _Errors:
    """By stream, class and slot. The classes are sure vehicles, and other ones within their
    shortest stay and beyond it.
    """

    possible: DataArray
    std: DataArray
    """The least relative deviation that the class's fleets can have together."""
    least_std: DataArray
    """Of any one of them."""
    mean: DataArray
    """The greatest of any one of them."""


@dataclass(frozen=True)
class RelaxedOffer:
    """One service in one direction, in MW."""

    direction: Direction
    service: Service
    name: str
    credited: Variable
    planes: Constraint | None = None
    """Under the pooled bound's norm, along `plane`."""
    margin_at: Callable[[Floats], DataArray] | None = None
    """The pooled margin that a solution's vehicles would need for their greatest credit."""


def offer_at_most(
    model: Model,
    case: Case,
    aggregate: Indices,
    vehicles: Vehicles,
    way: Direction,
    flows: tuple[Expression, Expression],
    owed: tuple[Expression, ...],
) -> list[RelaxedOffer]:
    """No less of each service than the vehicles could be credited with.

    `flows` are their charging and discharging, and `owed` what they lack at each end of a slot.
    """
    ages, merged, power = vehicles.ages, vehicles.ages.case, flows[0] - flows[1]
    max_charge, max_discharge = ages.common("charge_mw"), ages.common("discharge_mw")
    headroom = way.headroom(power, max_charge * vehicles.present, max_discharge * vehicles.present)
    capped, cap = ages.common("capped") > 0, ages.common("inertia_cap_mw")
    streams, station_of = merged.streams, merged.streams["station_of"].values
    limited = merged.stations["max_power_kw"].notnull()
    offers, shares, fast = [], [], streams["supports"] & False
    for number, (service, stations) in enumerate(merged.services.items()):
        name, members = f"{way.name}-{number}", streams["supports"] & stations[station_of]
        each = max_charge * (_most_charging(ages) if way.falling else 1) + max_discharge
        fast |= members & service.fast
        if len(merged.services) == 1 and not (capped.any() or limited.any() or service.fast):
            share = members * headroom
        else:
            share = model.add_variables(f"share_{name}", power.sizes, where=members)
            shares.append(share)
            if service.inertia:
                limit = share <= cap * vehicles.present
                model.add_constraints(limit, f"aggregate-cap:{name}", where=members & capped)
                each = each.where(~capped, np.minimum(each, cap))
        if case.request.options.risk.method == "pooled":
            errors = _class_errors(case, aggregate)
            credit = _credit(model, vehicles, errors, name, share, members * each)
            offers.append(RelaxedOffer(way, service, name, *credit))
            continue
        credited = model.add_variables(f"credited_{name}", case.plan_sizes | case.sizes("time"))
        model.add_constraints(credited <= share.sum("stream"), f"aggregate-headroom:{name}")
        offers.append(RelaxedOffer(way, service, name, credited))
    if shares:
        in_all, most = reduce(add, shares), merged.stations["max_power_kw"].fillna(0) / 1000
        model.add_constraints(in_all <= headroom, f"aggregate-shares:{way.name}")
        room = way.headroom(by_station(merged, power), most, most)
        model.add_constraints(
            by_station(merged, in_all) <= room, f"aggregate-connection:{way.name}", where=limited
        )
        for moment, lacking in zip(("start", "end"), owed if fast.any() else (), strict=False):
            backed = way.relief(*flows) + _held_for_long_enough(vehicles, way, lacking)
            name = f"aggregate-response-energy:{way.name}-{moment}"
            model.add_constraints(in_all <= backed, name, where=fast)
    return offers


def _held_for_long_enough(vehicles: Vehicles, way: Direction, owed: Expression) -> Expression:
    """The fast response, in MW, that there is energy or room for while so much is owed."""
    ages = vehicles.ages
    below, above = (
        vehicles.count(width * ages.needed) + ages.most(width) * vehicles.dwelling
        for width in (ages.of("target") - ages.of("floor"), ages.of("ceiling") - ages.of("target"))
    )
    efficiencies = ages.common("charge_efficiency"), ages.most(ages.of("discharge_efficiency"))
    spare: Expression = way.spare_energy(below - owed, above + owed, efficiencies)
    hold_h = ages.case.request.microgrid.frequency.fast_response_hold_s / SECONDS_PER_HOUR
    return spare * ages.common("battery_kwh") / 1000 / hold_h


def _most_charging(ages: Ages) -> DataArray:
    """By stream, the share of a slot at full power that any vehicle has room for."""
    given_back = (ages.of("longest") - 1) * ages.of("soc_per_discharging_slot")
    room = ages.of("target") + ages.of("overshoot") - ages.of("soc") + given_back
    return ages.most(room / ages.of("soc_per_charging_slot")).clip(max=1)


def _credit(
    model: Model, vehicles: Vehicles, errors: _Errors, name: str, share: Expression, each: DataArray
) -> tuple[Variable, Constraint, Callable[[Floats], DataArray]]:
    """What is left of the headroom after the least margin that the pooled bound could ask for."""
    ages, case = vehicles.ages, vehicles.ages.case
    slots, shared = case.plan_sizes | case.sizes("time"), case.request.options.risk.correlation
    certain, (first, second, third) = ~_may_be_missing(ages), np.eye(3)
    members = (
        along("class", first) * vehicles.count(certain & (ages.needed | ages.optional))
        + along("class", second) * vehicles.count(~certain & ages.needed)
        + along("class", third) * vehicles.dwelling
    )
    credited = model.add_variables(f"credited_{name}", slots)
    groups = case.plan_sizes | case.sizes("stream") | {"class": 3} | case.sizes("time")
    possible = errors.possible & (each > 0)
    offered = model.add_variables(f"offered_{name}", groups, where=possible)
    model.add_constraints(offered.sum("class") <= share, f"aggregate-headroom:{name}", each > 0)
    model.add_constraints(offered <= each * members, f"aggregate-classes:{name}", possible)

    # The margin is the norm of these terms if their squares over it add up to no more than it.
    factor, risky = float(cantelli_factor(case.service_risk)), possible & (errors.std > 0)
    common = along("class", first) * (along("stream", np.arange(groups["stream"])) == 0)
    terms = factor * math.sqrt(1 - shared) * errors.std * offered
    if shared:
        # A sure class has no term of its own, so the first one carries the common error.
        in_common = (errors.least_std * offered).sum("stream", "class")
        terms, risky = terms + common * factor * math.sqrt(shared) * in_common, risky | (common > 0)
    margin = model.add_variables(f"margin_{name}", slots)
    squares = model.add_variables(f"squares_{name}", groups, where=risky)
    lean = along("plane", _LEANS)
    planes = model.add_constraints(
        squares >= 2 * lean * terms - lean**2 * margin, f"aggregate-squares:{name}", risky
    )
    model.add_constraints(squares.sum("stream", "class") <= margin, f"aggregate-margin:{name}")
    in_all, expected = ((worth * offered).sum("stream", "class") for worth in (1, 1 + errors.mean))
    model.add_constraints(credited <= in_all, f"aggregate-offered:{name}")
    model.add_constraints(credited <= expected - margin, f"aggregate-credit:{name}")

    def margin_at(values: Floats) -> DataArray:
        room, offers = evaluate(each * members, values), evaluate(offered, values)
        spare = evaluate(share, values) - offers.sum("class")
        most = (offers + spare * along("class", second)).clip(0, room) * possible
        return _best_margin(most, errors, factor, shared)

    return credited, planes, margin_at


def _best_margin(most: DataArray, errors: _Errors, factor: float, shared: float) -> DataArray:
    """The margin when each class offers its `most`, or less if more would lower the credit."""
    offers, groups = most, ("stream", "class")
    for _ in range(_ROUNDS):
        own = ((errors.std * offers) ** 2).sum(groups)
        norm = ((1 - shared) * own + shared * (errors.least_std * offers).sum(groups) ** 2) ** 0.5
        offers = most.clip(max=norm / (factor * errors.std**2).clip(min=1e-9))
    return factor * norm


def _may_be_missing(ages: Ages) -> NDArray[np.bool_]:
    return np.logical_or(ages.of("passing"), ages.of("unsure"))


def _class_errors(case: Case, aggregate: Indices) -> _Errors:
    """From the fleets at the request's own stations, were each class spread over them at best."""
    ages, shape = Ages(case), (int(aggregate.max(initial=-1)) + 1, 3, case.steps)
    std, unsure = ages.of("relative_std"), _may_be_missing(ages)
    able = case.most_vehicles[ages.fleet] > 0
    chosen = np.flatnonzero(able & (ages.needed | ages.optional))
    kind = np.where(unsure, np.where(ages.needed, 1, 2), 0)
    at = aggregate[ages.stream[chosen]], kind[chosen], ages.time[chosen]
    precision, least, mean = np.zeros(shape), np.full(shape, np.inf), np.full(shape, -1.0)
    np.add.at(precision, at, 1 / np.maximum(std[chosen], _SURE) ** 2)
    np.minimum.at(least, at, std[chosen])
    np.maximum.at(mean, at, ages.of("relative_mean")[chosen])
    possible = precision > 0
    least = np.where(possible, least, 0)
    together = np.where(least > _SURE, precision.clip(min=_SURE) ** -0.5, 0)
    dims = ("stream", "class", "time")
    return _Errors(*(DataArray(part, dims=dims) for part in (possible, together, least, mean)))
