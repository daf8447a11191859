"""The power system around the stations, common to the full model and its relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable
from gridballast_model.formulation.arming import Arming, arm_shedding
from gridballast_model.formulation.balance import Supply, add_balance, carry_mid_slot
from gridballast_model.formulation.exclusion import TwoWayFlow
from gridballast_model.formulation.frequency import Islanding, back_down, secure_islanding
from gridballast_model.formulation.generators import Generation, add_generators
from gridballast_model.formulation.grid_forming import form_grid
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.network import Ports, add_ports
from gridballast_model.formulation.objective import Costs, list_costs
from gridballast_model.formulation.points import by_scenario
from gridballast_model.formulation.reserve import shortfall_penalty
from gridballast_model.formulation.routing import Traffic
from gridballast_model.formulation.stations import Stations
from gridballast_model.formulation.storage import (
    BatteryOffer,
    Storage,
    add_batteries,
    offer_batteries,
)
from gridballast_model.formulation.support import Contribution, Support
from gridballast_model.rules.headroom import OVER, UNDER, Direction
from gridballast_model.rules.services import is_connected


@dataclass(frozen=True)
class System:
    """A complete model, seen from the microgrid's side."""

    model: Model
    case: Case
    generation: Generation
    storage: Storage | None
    supply: Supply
    arming: Arming | None
    islandings: list[Islanding]
    battery_offers: dict[Direction, BatteryOffer]
    grid_forming: Constraint | None
    stations: Stations
    costs: Costs
    penalty: Expression | None
    """For reserve that is not held. The objective is the cost plus this."""
    two_way: list[TwoWayFlow]
    ports: Ports | None

    @property
    def traffic(self) -> Traffic:
        """Vehicles on their way to a charger."""
        return self.stations.traffic

    @property
    def armed_at_all(self) -> Variable | None:
        """The binaries that allow load to be armed, if there are any."""
        return self.arming.any if self.arming else None


def add_system(model: Model, case: Case, stations: Stations) -> System:
    """Add generators, batteries, trade, frequency limits and the objective."""
    generation, storage = add_generators(model, case), add_batteries(model, case)
    station_power = by_scenario(case, stations.power)
    supply = add_balance(model, case, generation, storage, station_power)
    grid_forming = form_grid(model, case, generation.on, supply.renewable, stations.staying)
    arms = bool(case.loads["armable_share"].any())
    margins = {
        way: _trade_margin(case, way, stations)
        for way in ((UNDER, OVER) if arms else case.directions)
    }
    arming = arm_shedding(model, case, supply, margins[OVER]) if arms else None
    armed = arming.mw if arming else None
    carry_mid_slot(model, case, supply, generation, storage, stations.mid_slot_margin)
    islandings, battery_offers = [], {}
    for way in case.directions:
        contributions = [
            replace(c, credited=by_scenario(case, c.credited), offered=by_scenario(case, c.offered))
            for c in stations.contributions[way]
        ]
        if storage:
            battery_offers[way] = offer_batteries(model, case, storage, way)
            contributions += battery_offers[way].contributions
        lost = _lost_trade(model, case, way, supply, margins[way])
        support = _gather_support(model, case, way, lost, generation, supply, armed, contributions)
        islandings.append(secure_islanding(model, support))

    two_way = []
    if storage:
        units = case.batteries
        limits = units["rated_charge_mw"], units["rated_discharge_mw"]
        ratio = 1 / (units["charge_efficiency"] * units["discharge_efficiency"])
        two_way.append(TwoWayFlow(storage.charge, storage.discharge, *limits, ratio))
    if supply.exported is not None:
        grid = case.request.microgrid.grid
        trade = TwoWayFlow(supply.imported, supply.exported, grid.max_import_mw, grid.max_export_mw)
        trade.forbid(
            model, (case.prices["sale"] > case.prices["purchase"]) & ~case.scenarios["is_reserve"]
        )
        two_way.append(trade)
    costs = list_costs(model, case, generation, storage, supply, armed, stations.costs)
    penalty = None
    if supply.reserve:
        penalty = shortfall_penalty(case, supply.reserve, supply.shed, stations.forgone_mwh)
        penalty += case.unserved_price * stations.unserved_mwh
    model.minimise(costs.objective(case) + (0 if penalty is None else penalty))
    return System(
        model=model,
        case=case,
        generation=generation,
        storage=storage,
        supply=supply,
        arming=arming,
        islandings=islandings,
        battery_offers=battery_offers,
        grid_forming=grid_forming,
        stations=stations,
        costs=costs,
        penalty=penalty,
        two_way=two_way,
        ports=add_ports(model, case, generation, storage, supply, station_power),
    )


def _trade_margin(case: Case, way: Direction, stations: Stations) -> Expression | None:
    """How far the vehicles may move the trade towards import (under) or export (over).

    Discharge that does not come is either imported, or made up by holding back charging, which
    takes as much headroom. The margin is all of it, so it takes nothing from the risk tolerance.
    """
    margins = [each[way] for each in (stations.at_stake, stations.mid_slot_margin) if way in each]
    if not margins or not is_connected(case.request):
        return None
    return by_scenario(case, sum(margins[1:], margins[0]))


def _lost_trade(
    model: Model, case: Case, way: Direction, supply: Supply, margin: Expression | None
) -> Expression:
    """The most that may be lost in one direction. With a margin, that is so even from the other."""
    exported = 0 * supply.imported if supply.exported is None else supply.exported
    this, other = (supply.imported, exported) if way.falling else (exported, supply.imported)
    if margin is None:
        return this
    lost = model.add_variables(f"lost_{way.name}", case.point_sizes)
    model.add_constraints(lost >= this - other + margin, f"lost-trade:{way.name}")
    return lost


def _gather_support(
    model: Model,
    case: Case,
    way: Direction,
    lost: Expression,
    generation: Generation,
    supply: Supply,
    armed_by_load: Variable | None,
    contributions: Sequence[Contribution],
) -> Support:
    """Against a rise, generators back down and renewables are curtailed; no load is dropped."""
    armed: dict[float, Expression] = {}
    if way.falling and armed_by_load is not None:
        for position, delay_s in enumerate(case.loads["armed_delay_s"].values.tolist()):
            if case.loads["armable_share"].values[position]:
                armed[delay_s] = armed_by_load.isel(load=position) + armed.get(delay_s, 0)
    # What feeds in counts against the load that damps, down to none.
    drawing = case.loads["demand_mw"].sum("load") + case.least_added_load > -1e-9
    return Support(
        case=case,
        direction=way,
        lost=lost,
        running=case.generators["rated_mw"] * generation.on,
        response=generation.response if way.falling else back_down(model, case, generation),
        curtailable=(not way.falling) * supply.renewable.sum("renewable"),
        damped_load=drawing * (supply.sure_load.sum("load") - sum(armed.values())),
        contributions=contributions,
        armed=armed,
    )
