"""Checks the network after an islanding, in a request with real dynamics."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridballast_model.powerflow import REGULATED_DROOP_PU, Flows, Island, Machines, PowerFlow
from gridballast_model.request.microgrid import LoadShare
from gridballast_model.request.network import Network
from gridballast_model.verification.credit import service_offers
from gridballast_model.verification.islanding import Islanding, beyond_noise, read_islanding
from gridballast_model.verification.ledger import Flags, Floats, Ledger
from gridballast_model.verification.plan import Plan, column, labels

_Complex = NDArray[np.complex128]


@dataclass(frozen=True)
class Stage:
    """One power flow of the island. Powers are scenario x slot, in the direction of the loss."""

    island: Island
    machines: Machines | None
    lost_mw: Floats
    picked_up_mw: Floats
    """The loss, if it is above 0, and the rise in losses."""


def island_network(
    plan: Plan, network: Network, flow: PowerFlow, connected: Flows
) -> Iterator[tuple[Islanding, Flags, list[Stage]]]:
    """Each direction, where it applies, and its three stages with and without the margin."""
    holding, may_export = _machines(plan, network), plan.request.microgrid.grid.max_export_mw > 0
    lost_mvar = connected.grid_mva.imag * (holding[0] is not None)
    for event in (read_islanding(plan), read_islanding(plan, reversed_trade=True)):
        applies, sign = ~event.rising | may_export, np.where(event.rising, -1, 1)
        if not applies.any():
            continue
        sizes = [event.lost, event.lost + event.margin] if event.margin.any() else [event.lost]
        stages, weights = [], _weights(plan, network, event)
        for size, (weight, machines) in product(sizes, zip(weights, holding, strict=True)):
            lost = (sign * size.clip(min=0)).ravel() + 1j * lost_mvar
            island = flow.island(connected, lost, _by_point(weight), machines)
            picked_up = sign * _by_slot(plan, island.picked_up_mw[:, 0])
            stages.append(Stage(island, machines, size, picked_up))
        yield event, applies, stages


def check_islanded(
    ledger: Ledger, plan: Plan, network: Network, flow: PowerFlow, connected: Flows
) -> None:
    """Voltage holds in each islanding, and frequency keeps its limits with the rise in losses."""
    if _machines(plan, network)[0] is not None:
        _check_excitation(ledger, plan, network, flow)
    for event, applies, stages in island_network(plan, network, flow, connected):
        most = np.zeros_like(event.lost)
        for stage in stages:
            _check_voltage(ledger, plan, network, stage.island, stage.machines, applies)
            most = np.fmax(most, applies * (stage.picked_up_mw + stage.lost_mw.clip(max=0)))
        deviations = event.deviations(plan.request, beyond_noise(most))
        for name, field, unit in (
            ("islanded_rocof", "rocof_hz_per_s", "Hz/s"),
            ("islanded_nadir", "nadir_deviation_hz", "Hz"),
            ("islanded_steady_state", "steady_deviation_hz", "Hz"),
        ):
            limit = getattr(plan.request.microgrid.frequency, f"max_{field}")
            ledger.at_most(name, getattr(deviations, field), limit, unit, plan.by_slot(), size=0)


def _by_point(values: NDArray[Any]) -> NDArray[Any]:
    """From scenario x asset x slot to the power flow's point x asset."""
    scenarios, assets, steps = values.shape
    return values.swapaxes(1, 2).reshape(scenarios * steps, assets)


def _by_slot(plan: Plan, values: NDArray[Any]) -> NDArray[Any]:
    return np.moveaxis(values.reshape(len(plan.scenarios), plan.steps, *values.shape[1:]), 1, -1)


def _running_mw(plan: Plan) -> Floats:
    groups = plan.request.microgrid.generators
    return np.asarray(plan.assets("generators", "units_on") * column(groups, "rated_mw"))


def _machines(plan: Plan, network: Network) -> list[Machines | None]:
    """At each stage. They are None where the request does not say what holds the voltage."""
    microgrid, groups = plan.request.microgrid, plan.request.microgrid.generators
    others = [battery.forms_grid for battery in microgrid.batteries]
    others += [source.grid_forming for source in microgrid.renewables]
    others += [station.grid_forming for station in plan.stations]
    if any(others) or all(g.min_reactive_mvar == g.max_reactive_mvar for g in groups if g.units):
        return [None] * 3
    order = list(labels(network.buses))
    bus, running = np.array([order.index(g.bus) for g in groups]), _by_point(_running_mw(plan))
    on, reactive = plan.assets("generators", "units_on"), plan.assets("generators", "reactive_mvar")
    least, most = (
        _by_point(on * column(groups, field) - reactive)
        for field in ("min_reactive_mvar", "max_reactive_mvar")
    )
    return [
        Machines(bus, running / network.transient_reactance_pu),
        Machines(bus, running / REGULATED_DROOP_PU),
        Machines(bus, running / REGULATED_DROOP_PU, (least, most)),
    ]


def _weights(plan: Plan, network: Network, event: Islanding) -> Iterator[_Complex]:
    """Who makes up the loss, scenario x bus x slot: machines, all inertia, and what is held."""
    microgrid, limits, defence = plan.request.microgrid, event.defence.limits, event.defence
    groups, batteries, buses = microgrid.generators, microgrid.batteries, labels(network.buses)
    rising, hz = event.rising[:, None], limits.settled_hz
    called = min(hz / defence.full_at_hz, 1)

    def placed(assets: Iterable[Any], values: NDArray[Any]) -> _Complex:
        at = buses[:, None] == np.array([asset.bus for asset in assets], dtype=object)
        return np.asarray(at @ values + 0j)

    on, output = plan.assets("generators", "units_on"), plan.assets("generators", "output_mw")
    running = _running_mw(plan)
    room = np.where(rising, output - on * column(groups, "min_mw"), running - output)
    response = np.minimum(room, on * column(groups, "max_response_mw")).clip(0)
    response = np.fmin(response, running * hz / limits.nominal_hz / column(groups, "droop"))
    machines = placed(groups, running * column(groups, "inertia_constant_s") / limits.nominal_hz)
    inertia, held = machines.copy(), placed(groups, response)
    held += placed(microgrid.renewables, rising * plan.assets("renewables", "output_mw"))

    for battery, own in zip(batteries, defence.inverters, strict=False):
        inertia += placed([battery], own.inertia[:, None])
        held += placed([battery], called * own.fast[:, None])
    offers = (service_offers(plan, rising=way) for way in (True, False))
    for credited, *both in zip(defence.inverters[len(batteries) :], *offers, strict=True):
        cohorts = plan.cohorts
        at = cohorts.station[cohorts.owner], cohorts.entry_slot
        offered = np.where(rising, *(plan.station_total(each.entries, *at) for each in both))
        share = placed(plan.stations, offered / offered.sum(axis=1, keepdims=True).clip(1e-30))
        inertia += share * credited.inertia[:, None]
        held += share * called * credited.fast[:, None]

    armed = ~rising * plan.armed
    relief = limits.load_damping_per_hz * hz * (plan.sure_load - armed)
    for n, load in enumerate(microgrid.loads):
        for part in load.spread or [LoadShare(bus=load.bus, share=1)]:
            ratio = load.mvar_per_mw if part.mvar_per_mw is None else part.mvar_per_mw
            held += part.share * placed([part], relief[:, [n]] + armed[:, [n]] * complex(1, ratio))
    yield from (np.where(machines.any(axis=1, keepdims=True), machines, inertia), inertia, held)


def _check_excitation(ledger: Ledger, plan: Plan, network: Network, flow: PowerFlow) -> None:
    least = network.synchronous_reactance_pu * flow.charging_mvar
    failure = "Too few units run for the network's capacitance, so voltage would be unstable."
    running, where = _running_mw(plan).sum(axis=1), plan.by_slot()
    ledger.at_most("islanded_excitation", least, running, "MW", where, size=least, failure=failure)


def _check_voltage(
    ledger: Ledger,
    plan: Plan,
    network: Network,
    island: Island,
    machines: Machines | None,
    applies: Flags,
) -> None:
    solved, failure = _by_slot(plan, island.solved), "The island's voltage collapses."
    ledger.equal(
        "islanded_convergence", ~solved, 0, "points", plan.by_slot(), only=applies, failure=failure
    )
    only, where = (solved & applies)[:, None], plan.by_asset(network.buses)
    step, most = np.abs(_by_slot(plan, island.step_pu[..., 0])), network.max_voltage_step_pu
    ledger.at_most("islanded_voltage_step", step, most, "pu", where, size=1, only=only)
    if machines is not None and machines.room is not None:
        (down, up), change = machines.room, island.reactive_mvar[..., 0]
        beyond, size = (
            _by_slot(plan, x) for x in (np.maximum(down - change, change - up), up - down)
        )
        where = plan.by_asset(plan.request.microgrid.generators)
        only = only & (_running_mw(plan) > 0)
        ledger.at_most("islanded_reactive", beyond, 0, "Mvar", where, size=1 + size, only=only)
