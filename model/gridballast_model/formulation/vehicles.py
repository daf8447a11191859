"""Cohorts: how long vehicles stay, and how they charge meanwhile."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable, along
from gridballast_model.formulation.cohorts import Cohorts
from gridballast_model.formulation.exclusion import TwoWayFlow
from gridballast_model.formulation.model import Model
from gridballast_model.formulation.stations import StationLimit

_SLOT = "cohort_slot"


@dataclass(frozen=True)
class Charging:
    """Each cohort's plan.

    `charge` and `discharge` count chargers at full power, and `energy` counts full batteries at
    the end of the slot. Divided by `size`, they are a plan that one vehicle can follow.
    """

    cohorts: Cohorts
    size: Variable
    charge: Variable
    discharge: Variable
    energy: Variable
    power: Variable
    """By station and slot, in MW."""
    short: Variable
    """By cohort, the full batteries that it goes without by choice."""

    @cached_property
    def vehicles(self) -> Expression:
        """By cohort slot."""
        return self.size.take("cohort", self.cohorts.cohort, _SLOT)

    @cached_property
    def plugged(self) -> Expression:
        """The vehicles at each station in each slot, but for those on a visit."""
        return self.cohorts.by_station((self.cohorts.slots["visit"] < 0) * self.vehicles)

    @cached_property
    def flows(self) -> tuple[Expression, Expression]:
        """Charging and discharging by cohort slot, in MW."""
        slots = self.cohorts.slots
        return slots["charge_mw"] * self.charge, slots["discharge_mw"] * self.discharge

    @cached_property
    def cohort_power(self) -> Expression:
        """By cohort slot, in MW; negative when discharging."""
        return self.flows[0] - self.flows[1]

    @cached_property
    def energy_before(self) -> Expression:
        """At the start of each cohort slot."""
        slots, age = self.cohorts.slots, self.cohorts.age
        previous = np.where(age > 0, np.arange(len(age)) - 1, -1)
        brought = slots["soc"] * (slots["age"] == 0) * self.vehicles
        return self.energy.take(_SLOT, previous) + brought

    def two_way(self) -> TwoWayFlow:
        """Charging against discharging."""
        cohorts, slots = self.cohorts, self.cohorts.slots
        most = along(_SLOT, cohorts.most_vehicles[cohorts.cohort])
        ratio = slots["soc_per_discharging_slot"] / slots["soc_per_charging_slot"]
        return TwoWayFlow(self.charge, self.discharge, most, most, ratio)


def add_vehicles(model: Model, case: Case, cohorts: Cohorts, fleet_size: Variable) -> Charging:
    """Split each fleet by length of stay, and plan each part (eq. 1, 2, 6 to 10)."""
    each = case.plan_sizes | {_SLOT: len(cohorts.cohort)}
    room = along("cohort", cohorts.most_vehicles)
    size = model.add_variables("cohort_size", {"cohort": len(room)}, upper=room, integer=True)
    charge = model.add_variables("charge", each)
    able = along(_SLOT, np.where(cohorts.may_discharge, np.inf, 0))
    discharge = model.add_variables("discharge", each, upper=able)
    energy = model.add_variables("energy", each)
    places = case.plan_sizes | case.sizes("station", "time")
    power = model.add_variables("station_power", places, lower=-np.inf)
    priced = case.request.charging.shortfall_cost_per_mwh is not None
    short = model.add_variables("shortfall", size.sizes, where=(room >= 0) & priced)
    charging = Charging(cohorts, size, charge, discharge, energy, power, short)

    members = size.sum_by("cohort", cohorts.fleet, case.sizes("fleet"))
    model.add_constraints(members == fleet_size, "fleet-cohorts")
    model.add_constraints(power == cohorts.by_station(charging.cohort_power), "station-power")
    return charging


def limit_as_one_vehicle(model: Model, charging: Charging) -> StationLimit:
    """Every limit of one vehicle holds for the cohort, times its size."""
    cohorts, slots, case = charging.cohorts, charging.cohorts.slots, charging.cohorts.case
    charge, discharge = charging.charge, charging.discharge
    vehicles, energy = charging.vehicles, charging.energy
    soc, target, spent, stay = slots["soc"], slots["target"], slots["age"] + 1, slots["stay"]
    up, down = slots["soc_per_charging_slot"], slots["soc_per_discharging_slot"]

    model.add_constraints(charge + discharge <= slots["presence"] * vehicles, "cohort-power")
    model.add_constraints(
        energy == charging.energy_before + up * charge - down * discharge, "cohort-energy"
    )
    last = (spent == stay) | (slots["slot"] + spent == case.steps)
    late = 1 - slots["first_slot_share"]
    passed = ((spent - late) / (stay - 1 + slots["last_slot_share"] - late)).clip(max=1)
    due, short = soc + (target - soc) * passed, charging.short.take("cohort", cohorts.cohort, _SLOT)
    may_pass = last & (slots["overshoot"] > 0)
    over = model.add_variables("overshoot", energy.sizes, where=may_pass)
    targets = model.add_constraints(energy + short == due * vehicles + over, "cohort-target", last)
    model.add_constraints(over <= slots["overshoot"] * vehicles, "cohort-overshoot", may_pass)
    priced = case.request.charging.shortfall_cost_per_mwh is not None
    model.add_constraints(short <= (due - soc) * vehicles, "cohort-shortfall", last & priced)

    # A SoC limit needs a row only where a vehicle has time to pass it and still reach its target.
    floor, ceiling, cut_off = slots["floor"], slots["ceiling"], slots["slot"] + stay > case.steps
    lowest = np.maximum(soc - spent * down, (soc if priced else target) - (stay - spent) * up)
    highest = np.minimum(soc + spent * up, target + slots["overshoot"] + (stay - spent) * down)
    low = ~last & (cut_off | (floor > lowest))
    high = (~last | may_pass) & (cut_off | (ceiling < highest))
    model.add_constraints(energy >= floor * vehicles, "cohort-min-soc", where=low)
    model.add_constraints(energy <= ceiling * vehicles, "cohort-max-soc", where=high)
    kwh = slots["battery_kwh"].values
    return StationLimit("target", targets, (_SLOT,), 1, cohorts.station, cohorts.time, kwh)
