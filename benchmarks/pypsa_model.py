"""The same unit commitment in PyPSA, for sites like those of `made_sites.off_grid`.

With no trade to lose, no frequency limit binds. Unlike ours, its battery may charge and discharge
at once. Only this benchmark uses PyPSA, and you install it yourself: pip install pypsa==1.2.4
"""

import logging
import math
import warnings

import pandas as pd
import pypsa  # pyright: ignore[reportMissingImports]

from benchmarks.measure import Run
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.forecast import Scenario


def in_pypsa(request: ScheduleRequest) -> Run:
    """Build the network, and hand it straight to HiGHS with default settings."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return _solved(request)


def _solved(request: ScheduleRequest) -> Run:
    microgrid, solver = request.microgrid, request.options.solver
    assert not (microgrid.grid.max_import_mw or request.charging.stations)
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    network = pypsa.Network(snapshots=range(request.horizon.steps))
    network.snapshot_weightings.loc[:, :] = request.horizon.step_h
    for scenario in request.forecast.scenarios:
        _add_scenario(network, request, scenario)
    model = network.optimize.create_model(include_objective_constant=False)
    _share_commitment(network, request)
    _refill_batteries(network, request)
    settings = {"mip_rel_gap": solver.gap, "time_limit": solver.time_limit_s, "output_flag": False}
    _, condition = model.solve("highs", io_api="direct", **settings)
    info = model.solver_model.getInfo()
    if not math.isfinite(info.mip_gap):
        return Run(None, None, finished=False)
    return Run(info.objective_function_value, info.mip_gap, condition == "optimal")


def _add_scenario(network: pypsa.Network, request: ScheduleRequest, scenario: Scenario) -> None:
    """A bus with its own copy of each asset. Only the first bus's units are committed."""
    bus, step_h = scenario.id, request.horizon.step_h
    units = pd.DataFrame([unit.model_dump() for unit in request.microgrid.generators])
    units.index = pd.Index([f"{bus} {name}" for name in units.id])
    assert (units.units == 1).all()
    network.add("Bus", bus)
    network.add("Load", bus, bus=bus, p_set=pd.DataFrame(scenario.load_mw).sum(axis=1))
    free = pd.DataFrame(scenario.renewable_mw).add_prefix(f"{bus} ")
    network.add("Generator", free.columns, bus=bus, p_nom=1, p_max_pu=free)
    commitment = {
        "committable": True,
        "p_min_pu": units.min_mw / units.rated_mw,
        "stand_by_cost": units.no_load_cost_per_h,
        "start_up_cost": units.start_cost,
        "min_up_time": (units.min_up_h / step_h).map(math.ceil),
        "min_down_time": (units.min_down_h / step_h).map(math.ceil),
        "up_time_before": 1000 * units.units_on_at_start,
        "down_time_before": 1000 * (1 - units.units_on_at_start),
    }
    network.add(
        "Generator",
        units.index,
        bus=bus,
        p_nom=units.rated_mw,
        marginal_cost=scenario.probability * units.energy_cost_per_mwh,
        **(commitment if scenario is request.forecast.scenarios[0] else {}),
    )
    for battery in request.microgrid.batteries:
        power_mw, capacity_mwh = battery.max_discharge_mw, battery.capacity_mwh
        network.add(
            "StorageUnit",
            f"{bus} {battery.id}",
            bus=bus,
            p_nom=power_mw,
            p_min_pu=-battery.max_charge_mw / power_mw,
            max_hours=(battery.max_soc - battery.min_soc) * capacity_mwh / power_mw,
            state_of_charge_initial=(battery.soc_at_start - battery.min_soc) * capacity_mwh,
            efficiency_store=battery.charge_efficiency,
            efficiency_dispatch=battery.discharge_efficiency,
            marginal_cost=scenario.probability * battery.wear_cost_per_mwh,
        )


def _share_commitment(network: pypsa.Network, request: ScheduleRequest) -> None:
    first, *others = request.forecast.scenarios
    if not others:
        return
    model, units = network.model, request.microgrid.generators
    copies = pd.DataFrame(
        [(f"{first.id} {unit.id}", unit.min_mw, unit.rated_mw) for _ in others for unit in units],
        index=pd.Index(
            [f"{other.id} {unit.id}" for other in others for unit in units], name="name"
        ),
        columns=["committed", "least", "most"],
    )
    output = model["Generator-p"].sel(name=copies.index)
    on = model["Generator-status"].sel(name=copies.committed.to_list()).to_linexpr()
    on = on.assign_coords(name=copies.index)
    model.add_constraints(output >= on * copies.least.to_xarray(), name="shared-least")
    model.add_constraints(output <= on * copies.most.to_xarray(), name="shared-most")


def _refill_batteries(network: pypsa.Network, request: ScheduleRequest) -> None:
    if request.microgrid.batteries:
        at_end = network.model["StorageUnit-state_of_charge"].isel(snapshot=-1)
        at_start = network.storage_units.state_of_charge_initial.to_xarray()
        network.model.add_constraints(at_end >= at_start, name="refill")
