"""Checks a plan against a full AC power flow of every slot and scenario."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridballast_model.powerflow import Flows, PowerFlow
from gridballast_model.request.microgrid import LoadShare
from gridballast_model.request.network import Network
from gridballast_model.result.schedule import Check
from gridballast_model.verification.islanded import check_islanded
from gridballast_model.verification.islanding import has_real_dynamics
from gridballast_model.verification.ledger import Floats, Ledger, Where
from gridballast_model.verification.plan import Plan, column, labels
from gridballast_model.verification.structure import Malformed, check_network_shape

_Complex = NDArray[np.complex128]


def check_network(ledger: Ledger, plan: Plan, network: Network) -> None:
    """The checks that docs/network.md lists."""
    try:
        check_network_shape(network, plan.parts)
    except Malformed as fault:
        ledger.equal("network_shape", 1, 0, "faults", detail=str(fault))
        return
    ledger.equal("network_shape", 0, 0, "faults")
    if (flows := check_power_flow(ledger, plan, network)) is not None:
        exchanged_mva = np.abs(injected_mva(plan, network)).sum(axis=1)
        _check_reported(ledger, plan, network, flows, exchanged_mva)


def check_power_flow(ledger: Ledger, plan: Plan, network: Network) -> Flows | None:
    """The limits, before and after an islanding. Gives the flows, if all have a solution."""
    injected = injected_mva(plan, network)
    points = injected.swapaxes(1, 2).reshape(-1, len(network.buses))
    flow = PowerFlow(network, plan.request.microgrid.grid)
    flows = flow.solve(points.real, points.imag)
    unsolved, failure = _by_slot(plan, ~flows.converged), "The AC power flow finds no solution."
    ledger.equal("network_convergence", unsolved, 0, "points", plan.by_slot(), failure=failure)
    _check_generators(ledger, plan)
    if not flows.converged.all():
        return None
    _check_limits(ledger, plan, network, flows)
    if has_real_dynamics(plan.request):
        check_islanded(ledger, plan, network, flow, flows)
    return flows


def injected_mva(plan: Plan, network: Network) -> _Complex:
    """Scenario x bus x slot. From each asset's own figures, never from the result's totals."""
    microgrid = plan.request.microgrid
    injected = np.zeros((len(plan.scenarios), len(network.buses), plan.steps), dtype=np.complex128)
    at = dict(zip(labels(network.buses), injected.swapaxes(0, 1), strict=True))
    generated = plan.assets("generators", "output_mw")
    generated_mva = generated + 1j * plan.assets("generators", "reactive_mvar")
    for assets, power in (
        (microgrid.generators, generated_mva),
        (microgrid.renewables, plan.assets("renewables", "output_mw")),
        (microgrid.batteries, -plan.assets("batteries", "power_mw")),
        (plan.stations, -plan.charging("power_kw")),
    ):
        for asset, own in _each(assets, power):
            at[asset.bus] += own
    for load, served in _each(microgrid.loads, plan.forecast("loads", "load_mw") - plan.shed):
        for part in load.spread or [LoadShare(bus=load.bus, share=1)]:
            ratio = load.mvar_per_mw if part.mvar_per_mw is None else part.mvar_per_mw
            at[part.bus] -= served * part.share * complex(1, ratio)
    at[microgrid.grid.bus] -= plan.unplaced_load
    return injected


def _each(assets: Iterable[Any], values: NDArray[Any]) -> Iterator[tuple[Any, NDArray[Any]]]:
    return zip(assets, values.swapaxes(0, 1), strict=True)


def _by_slot(plan: Plan, values: NDArray[Any]) -> Floats:
    """The power flow's first axis, each scenario's slots in turn, as the plan's first and last."""
    split = values.reshape(len(plan.scenarios), plan.steps, *values.shape[1:])
    return np.moveaxis(split, 1, -1).astype(float)


def _carried_mva(plan: Plan, flows: Flows) -> Floats:
    """Each branch's flow at the end that carries more."""
    return _by_slot(plan, np.maximum(np.abs(flows.from_mva), np.abs(flows.to_mva)))


def _rated(network: Network, values: Floats) -> tuple[Sequence[object], Floats]:
    """The branches that have a rating, and their part of scenario x branch x slot."""
    branches = (*network.lines, *network.transformers)
    rows = [row for row, branch in enumerate(branches) if branch.rating_mva is not None]
    return [branches[row] for row in rows], values[:, rows]


def _require(
    ledger: Ledger,
    name: str,
    margin: Floats,
    unit: str,
    where: Where,
    size: ArrayLike,
    failure: str,
) -> None:
    """Require `margin >= 0`, to a millionth of 1 + `size`. The check is listed even if empty."""
    if margin.size:
        ledger.at_most(name, 0, margin, unit, where, size=1 + np.abs(size), failure=failure)
    else:
        ledger.add(
            name, Check(passed=True, worst_margin=0, unit=unit, detail="Nothing is limited.")
        )


def _check_generators(ledger: Ledger, plan: Plan) -> None:
    groups = plan.request.microgrid.generators
    on, reactive = plan.assets("generators", "units_on"), plan.assets("generators", "reactive_mvar")
    low, high = on * column(groups, "min_reactive_mvar"), on * column(groups, "max_reactive_mvar")
    margin, size = np.minimum(reactive - low, high - reactive), np.clip(reactive, low, high)
    where = plan.by_asset(groups)
    failure = "Reactive power is beyond the range of the units that are on."
    _require(ledger, "generator_reactive_limits", margin, "Mvar", where, size, failure)


def _check_reported(
    ledger: Ledger, plan: Plan, network: Network, flows: Flows, exchanged_mva: Floats
) -> None:
    """The figures reported are those of the AC power flow."""

    def agrees(
        name: str, field: str, error: Floats, unit: str, where: Where, size: ArrayLike
    ) -> None:
        failure = f"{field} differs from the AC power flow."
        _require(ledger, name, -np.abs(error), unit, where, size, failure)

    where, size = plan.by_slot(), exchanged_mva
    trade = plan.dispatched("import_mw") - plan.dispatched("export_mw")
    error = trade - _by_slot(plan, flows.grid_mva.real)
    agrees("network_trade", "import_mw - export_mw", error, "MW", where, size)
    error = plan.dispatched("losses_mw") - _by_slot(plan, flows.losses_mw)
    agrees("network_losses", "losses_mw", error, "MW", where, size)
    error = plan.grid_reactive_mvar - _by_slot(plan, flows.grid_mva.imag)
    agrees("network_grid_reactive", "grid_reactive_mvar", error, "Mvar", where, size)

    error = plan.voltages(network.buses) - _by_slot(plan, np.abs(flows.voltage))
    agrees("network_voltages", "voltage_pu", error, "pu", plan.by_asset(network.buses), 0)

    branches = (*network.lines, *network.transformers)
    carried, size = _carried_mva(plan, flows), exchanged_mva[:, None]
    error = plan.branches(branches, "flow_mva") - carried
    agrees("network_flows", "flow_mva", error, "MVA", plan.by_asset(branches), size)
    rated, carried = _rated(network, carried)
    error = plan.branches(rated, "loading") * column(rated, "rating_mva") - carried
    agrees("network_loadings", "loading times the rating", error, "MVA", plan.by_asset(rated), size)


def _check_limits(ledger: Ledger, plan: Plan, network: Network, flows: Flows) -> None:
    """The AC power flow keeps the limits, whatever the result reports."""
    buses, voltage = network.buses, _by_slot(plan, np.abs(flows.voltage))
    low, high = column(buses, "min_voltage_pu"), column(buses, "max_voltage_pu")
    margin = np.minimum(voltage - low, high - voltage)
    failure = "The bus's voltage is outside its band."
    _require(ledger, "voltage_limits", margin, "pu", plan.by_asset(buses), 0, failure)

    rated, carried = _rated(network, _carried_mva(plan, flows))
    rating, where = column(rated, "rating_mva"), plan.by_asset(rated)
    failure = "The branch carries more than its rating."
    _require(ledger, "branch_ratings", rating - carried, "MVA", where, rating, failure)

    limit = plan.request.microgrid.grid.max_reactive_mvar
    margin = np.empty(0) if limit is None else limit - _by_slot(plan, np.abs(flows.grid_mva.imag))
    failure = "Reactive exchange with the main grid is beyond max_reactive_mvar."
    _require(ledger, "grid_reactive_limit", margin, "Mvar", plan.by_slot(), limit or 0, failure)
