"""Where reserve cannot be held in full, whatever the plan."""

from dataclasses import replace

import numpy as np
from xarray import DataArray

from gridballast_model.arrays.case import Case
from gridballast_model.arrays.points import dearest_supply
from gridballast_model.formulation.aggregation import find_aggregates
from gridballast_model.formulation.algebra import evaluate, spread
from gridballast_model.formulation.relaxation import relax
from gridballast_model.solving.bounding import RelaxedModel
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.one_day import in_every_scenario, mean_day
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from gridballast_model.solving.state import SearchState

_MODERATE = 5  # times the dearest supply: enough to run every unit that can help
_INTERIOR = SolveOptions(interior=True)
_LEEWAY = 0.005  # of the load, for what the relaxation overstates


def with_moderate_prices(state: SearchState, case: Case) -> Case:
    """Lower the default penalty in the slots where even the relaxation's LP falls short.

    The high price is there to close the last of a shortfall. Where that cannot be done, it would
    only trade the drivers' day for a trace of reserve, and drown the cost in the solver's gap.
    """
    if not case.has_reserve or case.request.options.reserve.shortfall_cost_per_mwh is not None:
        return case
    # The ends of the reserve lie about the mean, so the other scenarios hardly matter to them.
    # Most sites hold it with no help from the vehicles, which is far quicker to find out.
    for support in (False, True):
        held = _held(state, mean_day(case, vehicle_support=support))
        if held is not None and held.all():
            return case
    if held is None:
        return case
    held = in_every_scenario(held, case)
    moderate = _MODERATE * dearest_supply(case.request)
    price = case.scenarios["shortfall_price"]
    # At the lower end it stays under what energy costs, or wasting some would pay.
    price = price.where(held, moderate * case.scenarios["rank"] ** 2)
    scenarios = case.scenarios.assign(shortfall_price=price)
    return replace(case, scenarios=scenarios, unserved_price=moderate)


def _held(state: SearchState, case: Case) -> DataArray | None:
    """By scenario and slot, whether the relaxation's LP holds the whole reserve."""
    relaxation = relax(case, find_aggregates(case))
    model = RelaxedModel.of(LinearisedModel(state, relaxation), relaxation)
    values, reserve = model.solve_lp(model.problem).values, relaxation.system.supply.reserve
    return None if values is None or reserve is None else evaluate(reserve.shortfall, values) < 1e-6


def with_forgiven_shortfall(state: SearchState, case: Case) -> Case:
    """In those slots, aim only for what the LP holds with its units rounded down.

    The last unit or two fit only if charging is arranged round their minimum output, which takes
    a solver minutes on a large request.
    """
    if not case.unserved_price:
        return case
    one_bus = case.on_one_bus()
    relaxation = relax(one_bus, find_aggregates(one_bus))
    system, on = relaxation.system, relaxation.system.generation.on
    # Discharging here would be a way to waste power, which no plan may do.
    problem = Problem.of(system.model).relaxed().bounded(labels(relaxation.discharge), 0, 0)
    values = state.solve(problem, _INTERIOR).values
    if values is None or system.supply.reserve is None:
        return case
    ends = case.scenarios
    moderate = ends["is_reserve"] & (ends["shortfall_price"] <= case.unserved_price)
    upward = (moderate & (ends["reserve_mw"] > 0)).any("scenario")
    units = on.labels[spread(upward, on.sizes, on.coords) > 0]
    values = state.solve(
        problem.bounded(units, 0, np.floor(values[units] + 1e-6)), _INTERIOR
    ).values
    if values is None:
        return case
    leeway = _LEEWAY * case.loads["demand_mw"].sum("load")
    forgiven = moderate * (evaluate(system.supply.reserve.shortfall, values) + leeway)
    return replace(case, scenarios=ends.assign(forgiven_mw=forgiven))
