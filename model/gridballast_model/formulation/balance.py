"""Trade, renewables, shedding, and the balance of active power."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable
from gridballast_model.formulation.generators import Generation
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.points import by_scenario
from gridballast_model.formulation.reserve import ReserveRange, add_reserve
from gridballast_model.formulation.storage import Storage
from gridballast_model.rules.headroom import OVER, UNDER, Direction
from gridballast_model.rules.services import is_connected


@dataclass(frozen=True)
class Supply:
    """What balances the microgrid besides generators, batteries and stations."""

    imported: Variable
    exported: Variable | None
    renewable: Variable
    shed: Variable | None
    served: Expression
    """All load, after shedding."""
    sure_load: Expression
    """By load: what is served, less any rise that could as well be a fall in renewable power."""
    losses: Variable | None
    reserve: ReserveRange | None
    balance: Constraint
    slot_limits: dict[str, list[Constraint]]
    """On `import` and `export`, where the forecast allows less than the connection."""


def add_balance(
    model: Model, case: Case, generation: Generation, storage: Storage | None, charging: Expression
) -> Supply:
    """Supply meets demand in every slot and scenario (eq. 22)."""
    microgrid, points, loads = case.request.microgrid, case.point_sizes, case.loads
    imported = model.add_variables("import", points, upper=microgrid.grid.max_import_mw)
    available = case.renewables["available_mw"]
    renewable = model.add_variables("renewable", case.sizes("renewable") | points, upper=available)
    supply = imported + generation.output.sum("generator") + renewable.sum("renewable")

    reserve = add_reserve(model, case) if case.has_reserve else None
    added = reserve.added_load if reserve else 0 * imported
    served = loads["demand_mw"].sum("load") + added
    sure_load = loads["demand_mw"] + case.load_shares * (reserve.sure_load if reserve else added)
    exported = shed = losses = None
    if case.may_export:
        exported = model.add_variables("export", points, upper=microgrid.grid.max_export_mw)
    sheddable = loads["shedding_cost_per_mwh"].notnull()
    if sheddable.any():
        # Reserve is what can be served without shedding.
        most = loads["demand_mw"].clip(min=0) * sheddable * ~case.scenarios["is_reserve"]
        shed = model.add_variables("shed", case.sizes("load") | points, upper=most)
        served, sure_load = served - shed.sum("load"), sure_load - shed

    demand = served + charging.sum("station") + (0 if exported is None else exported)
    if storage:
        demand += storage.power.sum("battery")
    if microgrid.network:
        losses = model.add_variables("losses", points, lower=-np.inf)
        demand += losses
    balance = model.add_constraints(supply == demand, "power-balance")
    slot_limits = {}
    for way, trade in (("import", imported), ("export", exported)):
        if trade is not None:
            limit = case.trade_limits[way]
            row = model.add_constraints(trade <= limit, f"slot-trade:{way}", limit < trade.upper)
            slot_limits[way] = [row]
    return Supply(
        imported,
        exported,
        renewable,
        shed,
        served,
        sure_load,
        losses,
        reserve,
        balance,
        slot_limits,
    )


def carry_mid_slot(
    model: Model,
    case: Case,
    supply: Supply,
    generation: Generation,
    storage: Storage | None,
    margins: Mapping[Direction, Expression],
) -> None:
    """Vehicles that are there for part of a slot move the trade, or else an island's own supply."""
    if not margins:
        return
    surge, drop = (by_scenario(case, margins[way]) for way in (UNDER, OVER))
    if not is_connected(case.request):
        spare = (case.generators["rated_mw"] * generation.on - generation.output).sum("generator")
        spare += (case.renewables["available_mw"] - supply.renewable).sum("renewable")
        if storage:
            spare += (case.batteries["max_discharge_mw"] + storage.power).sum("battery")
        model.add_constraints(surge <= spare, "mid-slot-limit:supply")
        return
    trade = supply.imported - (0 if supply.exported is None else supply.exported)
    for way, most in (("import", trade + surge), ("export", drop - trade)):
        if way in supply.slot_limits:
            row = model.add_constraints(most <= case.trade_limits[way], f"mid-slot-limit:{way}")
            supply.slot_limits[way].append(row)
