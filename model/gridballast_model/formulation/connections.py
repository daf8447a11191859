"""What a station's connection carries, and what visits in mid-slot ask of the main grid's."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, along
from gridballast_model.formulation.model import Model
from gridballast_model.formulation.moments import Moments
from gridballast_model.formulation.offers import Offer
from gridballast_model.formulation.stations import StationLimit
from gridballast_model.formulation.vehicles import Charging
from gridballast_model.rules.headroom import OVER, UNDER, Direction


def limit_connections(
    model: Model, case: Case, charging: Charging, offers: Sequence[Offer]
) -> list[StationLimit]:
    """At every moment a station keeps `max_power_kw`, and would if its chargers all answered."""
    cohorts, slots = charging.cohorts, charging.cohorts.slots
    if not slots["limited"].any():
        return []
    one = np.unique(cohorts.fleet_slot, return_index=True)[1]
    place = np.where(slots["limited"], cohorts.station * case.steps + cohorts.time, -1)[one]
    moments = Moments.of(place, slots["begins"].values[one], slots["ends"].values[one])
    station, slot = np.divmod(moments.place, case.steps)
    most = along("moment", case.stations["max_power_kw"].values[station] / 1000)
    drawn = cohorts.by_fleet(charging.cohort_power / slots["presence"])
    # Vehicles that leave in mid-slot do not take up what others feed back for all of it.
    fed = -cohorts.by_fleet((slots["presence"] == 1) * charging.cohort_power)
    limits = {"charge": drawn, "discharge": fed}
    for way in case.directions:
        own = [offer for offer in offers if offer.direction == way]
        giving = np.any([case.services[offer.service] for offer in own], axis=0)
        if own and giving[station].any():
            offered = reduce(add, (offer.offered for offer in own))
            counted = cohorts.of_fleet_slots("limited") & cohorts.at_stations(giving)
            # Counted fleet by fleet, the limit holds whichever of them are missing.
            reach = model.add_variables(f"reach_{way.name}", offered.sizes, where=counted)
            answering = offered - drawn if way.falling else offered + drawn
            model.add_constraints(reach >= answering, f"fleet-reach:{way.name}", where=counted)
            limits[way.name] = reach
    handles = []
    for name, of_fleets in limits.items():
        total = moments.total(of_fleets, "fleet_slot")
        rows = model.add_constraints(total <= most, f"station-connection:{name}")
        handles.append(StationLimit("max_power_kw", rows, ("moment",), -1, station, slot, 1000))
    return handles


def surges(charging: Charging) -> tuple[Moments, Expression]:
    """At each moment, how far those that are there for part of a slot pass their mean power."""
    cohorts, slots = charging.cohorts, charging.cohorts.slots
    place = np.where(slots["presence"] < 1, cohorts.time, -1)
    moments = Moments.of(place, slots["begins"].values, slots["ends"].values)
    drawn = moments.total(charging.cohort_power / slots["presence"], "cohort_slot")
    return moments, drawn - mid_slot_power(charging).take("time", moments.place, "moment")


def mid_slot_power(charging: Charging) -> Expression:
    """By slot, the mean power of the vehicles that are there for only part of it."""
    partial = charging.cohorts.slots["presence"] < 1
    return charging.cohorts.by_station(partial * charging.cohort_power).sum("station")


def mid_slot_margins(model: Model, case: Case, charging: Charging) -> dict[Direction, Expression]:
    """Such vehicles draw more than their mean power while they are there, and otherwise nothing."""
    if (charging.cohorts.slots["presence"] == 1).all():
        return {}
    moments, surge = surges(charging)
    margin = model.add_variables("mid_slot_surge", case.plan_sizes | case.sizes("time"))
    model.add_constraints(margin.take("time", moments.place, "moment") >= surge, "mid-slot-surge")
    return {UNDER: margin, OVER: mid_slot_power(charging)}
