"""Stationary batteries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable, first_slot
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.points import baseline
from gridballast_model.formulation.support import Contribution
from gridballast_model.rules.headroom import (
    SECONDS_PER_HOUR,
    Direction,
    mw_per_inertia,
    mwh_per_inertia,
)
from gridballast_model.rules.services import Service, is_connected


@dataclass(frozen=True)
class Storage:
    """Each battery in each slot and scenario."""

    charge: Variable
    discharge: Variable
    energy: Variable
    """At the end of the slot."""
    energy_before: Expression
    spare: list[tuple[Expression, Expression]]
    """At the start and the end of the slot: the energy above `min_soc`, and the room below
    `max_soc`. Neither is negative."""
    final_energy: Constraint
    power_limits: list[tuple[Constraint, xr.DataArray]]
    """The rows that an outage tightens, each with the rating that it takes a share of."""

    @property
    def power(self) -> Expression:
        """Positive when charging."""
        return self.charge - self.discharge


def add_batteries(model: Model, case: Case) -> Storage | None:
    """Charge and discharge within power and energy limits."""
    units = case.batteries
    if not units.sizes["battery"]:
        return None
    each, capacity = case.sizes("battery", "scenario", "time"), units["capacity_mwh"]
    flows, power_limits = [], []
    for name in ("charge", "discharge"):
        rating, most = units[f"rated_{name}_mw"], units[f"max_{name}_mw"]
        flows.append(model.add_variables(f"battery_{name}", each, upper=rating))
        row = model.add_constraints(flows[-1] <= most, f"battery-available:{name}", most < rating)
        power_limits.append((row, rating))
    charge, discharge = flows
    empty = units["min_soc"].clip(max=units["soc_at_start"]) * capacity
    full = units["max_soc"].clip(min=units["soc_at_start"]) * capacity
    energy = model.add_variables("battery_energy", each, empty, full)

    planned = ~case.scenarios["is_reserve"]
    first = units["soc_at_start"] * capacity * first_slot(case.steps)
    before = expected_before = baseline(case, energy).earlier() + first
    stored = units["charge_efficiency"] * charge - discharge / units["discharge_efficiency"]
    model.add_constraints(energy == before + case.step_h * stored, "battery-energy", where=planned)
    final = model.add_constraints(
        energy.isel(time=-1) >= units["min_soc_at_end"] * capacity, "battery-end", where=planned
    )
    if case.has_reserve:
        # Whenever in the slot it is called on, a battery can keep up its extra power.
        extra = case.request.options.reserve.hold_h * (stored - baseline(case, stored))
        before += extra
        for name, relation in {
            "end": energy == baseline(case, energy) + extra,
            "empty": before >= empty,
            "full": before <= full,
        }.items():
            model.add_constraints(relation, f"battery-reserve:{name}", where=~planned)
    sets_out = planned * expected_before + ~planned * baseline(case, energy)
    moments = (before, expected_before), (energy, sets_out)
    above, below = (_spare(model, case, limit, moments) for limit in ("min_soc", "max_soc"))
    spare = list(zip(above, below, strict=True))
    return Storage(charge, discharge, energy, before, spare, final, power_limits)


def _spare(
    model: Model, case: Case, limit: str, moments: Sequence[tuple[Expression, Expression]]
) -> list[Expression]:
    """How far inside one limit the energy is, at the start and the end of the slot.

    A battery that is measured outside it has nothing to spare until it is back, and meanwhile moves
    only inwards. Each moment has its energy, and the energy that this moves from.
    """
    units, sign = case.batteries, 1 if limit == "min_soc" else -1
    capacity = units["capacity_mwh"]
    depths = [sign * (energy - units[limit] * capacity) for energy, _ in moments]
    gap = sign * (units[limit] - units["soc_at_start"]) * capacity
    outside, at_ends = gap > 1e-9, case.scenarios["is_reserve"]
    if not outside.any():
        return depths
    band, spares = (units["max_soc"] - units["min_soc"]) * capacity, list[Expression]()
    for moment, where, (energy, source), depth in zip(
        ("start", "end"), (outside & at_ends, outside), moments, depths, strict=True
    ):
        name, each = f"{limit}_{moment}", case.sizes("battery", "scenario", "time")
        back = model.add_variables(f"battery_back_{name}", each, upper=1, integer=True, where=where)
        spares.append(model.add_variables(f"battery_spare_{name}", each, where=where))
        for row, relation in {
            "inwards": sign * (source - energy) <= band * back,
            "none": spares[-1] <= band * back,
            "spare": spares[-1] <= depth + gap * (1 - back),
        }.items():
            model.add_constraints(relation, f"battery-outside:{row}_{name}", where)
    # This follows from the rest, but saves the solver much branching.
    model.add_constraints(
        back >= back.earlier(), f"battery-outside:stays_{limit}", outside & ~at_ends
    )
    spares[0] = spares[0] + ~at_ends * spares[1].earlier()
    return [~outside * depth + spare for depth, spare in zip(depths, spares, strict=True)]


@dataclass(frozen=True)
class BatteryOffer:
    """What the batteries give in one direction."""

    contributions: list[Contribution]
    inertia_mw: Expression
    fast_mw: Expression
    """Both by battery."""


def offer_batteries(model: Model, case: Case, storage: Storage, way: Direction) -> BatteryOffer:
    """Inertia and fast response take spare power, and energy or room for as long as they act."""
    units, limits = case.batteries, case.request.microgrid.frequency
    inertial, quick = units["synthetic_inertia"] > 0, units["fast_response_s"].notnull()
    quick &= is_connected(case.request)
    if not (inertial | quick).any():
        return BatteryOffer([], 0 * storage.energy, 0 * storage.energy)
    contributions = []

    def use(name: str, able: xr.DataArray, *, inertia: bool, fast: bool) -> Expression:
        if not able.any():
            return 0 * storage.energy
        mw = model.add_variables(f"battery_{way.name}_{name}", storage.energy.sizes, where=able)
        for position in np.flatnonzero(able).tolist():
            lag_s, fast_s = (units[f].item(position) for f in ("inertia_lag_s", "fast_response_s"))
            service = Service(inertia, lag_s * inertia, fast_s if fast else None)
            own = mw.isel(battery=position)
            contributions.append(Contribution(service, own, own, battery=position))
        return mw

    only_inertia = use("inertia", inertial, inertia=True, fast=False)
    only_fast = use("fast", quick, inertia=False, fast=True)
    both = use("both", inertial & quick, inertia=True, fast=True)
    inertia_mw, fast_mw, name = only_inertia + both, only_fast + both, f"battery-{way.name}"
    headroom = way.headroom(storage.power, units["max_charge_mw"], units["max_discharge_mw"])
    row = model.add_constraints(only_inertia + only_fast + both <= headroom, f"{name}-power")
    rating = way.limit(units["rated_charge_mw"], units["rated_discharge_mw"])
    capped = units["rated_inertia_cap_mw"] < np.inf
    cap, rated_cap = (units[f].where(capped, 0) for f in ("inertia_cap_mw", "rated_inertia_cap_mw"))
    cap_row = model.add_constraints(inertia_mw <= cap, f"{name}-cap", where=capped)
    storage.power_limits.extend([(row, rating), (cap_row, rated_cap)])

    # The rows are in MW. In MWh, a solver's tolerance would pass for a good deal of inertia.
    swing_h = mwh_per_inertia(limits) / mw_per_inertia(limits)
    relief = way.relief(storage.charge, storage.discharge)
    held_mwh = (fast_mw - relief) * limits.fast_response_hold_s / SECONDS_PER_HOUR
    efficiencies = units["charge_efficiency"], units["discharge_efficiency"]
    for moment, (above_empty, below_full) in zip(("start", "end"), storage.spare, strict=True):
        spare = way.spare_energy(above_empty, below_full, efficiencies)
        model.add_constraints(inertia_mw <= spare / swing_h, f"{name}-energy-{moment}")
        backed = inertia_mw <= (spare - held_mwh) / swing_h
        model.add_constraints(backed, f"{name}-hold:{moment}", where=quick)
    return BatteryOffer(contributions, inertia_mw, fast_mw)
