"""The full MILP, put together from its families of constraints."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Variable, along
from gridballast_model.formulation.bonferroni import Guard, guard_fleets
from gridballast_model.formulation.cohorts import Cohorts
from gridballast_model.formulation.connections import limit_connections, mid_slot_margins
from gridballast_model.formulation.least_power import hold_least_power
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.offers import Offer, offer_services
from gridballast_model.formulation.pooled import estimate_pooled_risk, expose, limit_pooled_risk
from gridballast_model.formulation.queues import queue_only_when_full
from gridballast_model.formulation.routing import Traffic, add_routing
from gridballast_model.formulation.sparse import Indices
from gridballast_model.formulation.stations import StationLimit, Stations
from gridballast_model.formulation.support import Contribution
from gridballast_model.formulation.system import System, add_system
from gridballast_model.formulation.vehicle_costs import unserved_mwh, vehicle_costs
from gridballast_model.formulation.vehicles import Charging, add_vehicles, limit_as_one_vehicle
from gridballast_model.rules.headroom import OVER, UNDER

_MANY_OFFERS = 600  # past which the norm trees are most of an LP's time


@dataclass(frozen=True)
class Formulation:
    """A model whose solutions are plans."""

    system: System
    charging: Charging
    full: Variable
    offers: list[Offer]
    guard: Guard | None
    running: Variable | None
    """Which chargers run, where they have a least power."""
    risk_estimates: list[Constraint]
    """Rows that stand in for the pooled bound, if it is only estimated."""
    vehicle_columns: Indices
    """Every variable of the stations' side."""


def formulate(
    case: Case, cohorts: Cohorts | None = None, margins: Mapping[str, xr.DataArray] | None = None
) -> Formulation:
    """Build the MILP.

    Given only some cohorts it is a sketch, which proves no bound. If it is large, and the pooled
    `margins` to expect are given for each offer, it only estimates pooled risk.
    """
    model, method = Model(case.coords), case.request.options.risk.method
    cohorts = cohorts or Cohorts.every(case)
    traffic = add_routing(model, case)
    charging = add_vehicles(model, case, cohorts, traffic.fleet_size)
    chargers = model.add_constraints(charging.plugged <= case.stations["free"], "station-chargers")
    targets = limit_as_one_vehicle(model, charging)
    full = queue_only_when_full(model, case, traffic.queue, charging.plugged)
    guard = guard_fleets(model, case, charging) if method.endswith("bonferroni") else None
    missing = guard.missing if guard else None
    offers = [
        o for way in case.directions for o in offer_services(model, case, charging, way, missing)
    ]
    estimates = []
    for offer in offers if method == "pooled" else []:
        members = cohorts.at_stations(case.services[offer.service]).values
        exposure = expose(case, cohorts, present=members)
        if margins is not None and len(cohorts.fleet_slots[0]) > _MANY_OFFERS:
            estimates += estimate_pooled_risk(model, case, offer, exposure, margins[offer.name])
        else:
            limit_pooled_risk(model, case, offer, exposure)
    limits = [targets, *limit_connections(model, case, charging, offers)]
    if least_power := hold_least_power(model, charging):
        limits.append(least_power.limit)
    stations = _stations(model, traffic, charging, offers, limits, chargers)
    own_columns = np.arange(len(model.slots))
    system = add_system(model, case, stations)
    system.two_way.append(charging.two_way())
    running = least_power.running if least_power else None
    return Formulation(system, charging, full, offers, guard, running, estimates, own_columns)


def _stations(
    model: Model,
    traffic: Traffic,
    charging: Charging,
    offers: list[Offer],
    limits: list[StationLimit],
    chargers: Constraint,
) -> Stations:
    cohorts, slots, case = charging.cohorts, charging.cohorts.slots, charging.cohorts.case
    battery_kwh, efficiency = (
        along("cohort", case.fleets[field].values[cohorts.fleet])
        for field in ("battery_kwh", "charge_efficiency")
    )
    short_kwh = battery_kwh * charging.short
    wear_per_h = (slots["wear_cost_per_mwh"] * charging.flows[1]).sum("cohort_slot")
    staying = (slots["presence"] == 1) & ~slots["unsure"]
    return Stations(
        traffic=traffic,
        staying=cohorts.by_station(staying * charging.vehicles),
        power=charging.power,
        at_stake={
            way: cohorts.by_station(slots["at_stake"] * way.limit(*charging.flows)).sum("station")
            for way in (UNDER, OVER)
            if (slots["at_stake"] * way.limit(slots["charge_mw"], slots["discharge_mw"])).any()
        },
        contributions={
            way: [
                Contribution(o.service, o.credited, o.total) for o in offers if o.direction == way
            ]
            for way in case.directions
        },
        costs=vehicle_costs(case, traffic, charging.plugged, wear_per_h, short_kwh.sum()),
        unserved_mwh=unserved_mwh(case, traffic),
        forgone_mwh=(short_kwh / efficiency / 1000).sum(),
        limits=limits,
        chargers=chargers,
        mid_slot_margin=mid_slot_margins(model, case, charging),
    )
