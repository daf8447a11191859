"""Where on the network a lost trade is made up, in a solution."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gridballast_model.formulation.algebra import Expression, evaluate, spread
from gridballast_model.formulation.network import Ports
from gridballast_model.formulation.sparse import Floats
from gridballast_model.formulation.support import Support
from gridballast_model.formulation.system import System
from gridballast_model.rules.dynamics import called_share
from gridballast_model.rules.governors import gain_per_mw
from gridballast_model.rules.headroom import mw_per_inertia


@dataclass(frozen=True)
class Pickup:
    """Weights by operating point and bus. An imaginary part is reactive power that goes with it."""

    first: NDArray[np.complex128]
    """The machines' inertia."""
    swing: NDArray[np.complex128]
    """All inertia."""
    settled: NDArray[np.complex128]
    """What is held at the limit on the steady deviation."""


def by_point(system: System, amount: Expression, values: Floats, *dims: str) -> Floats:
    """A value in a solution, with a row for each operating point."""
    sizes = system.case.point_sizes | {dim: amount.sizes[dim] for dim in dims}
    found = evaluate(amount.broadcast(sizes), values).values
    return np.asarray(found.reshape(found.shape[0] * found.shape[1], *found.shape[2:]))


def read_pickup(system: System, ports: Ports, support: Support, values: Floats) -> Pickup:
    """In the direction of `support`."""
    case, falling = system.case, support.direction.falling
    limits, groups = case.request.microgrid.frequency, case.generators

    def read(amount: Expression, *dims: str) -> Floats:
        return by_point(system, amount, values, *dims).clip(min=0)

    def at(assets: xr.Dataset) -> Floats:
        return np.asarray(np.eye(len(ports.buses))[ports.buses.get_indexer(assets["bus"].values)])

    # The model's own response is only as much as it needs.
    on, output = system.generation.on, system.generation.output
    room = support.running - output if falling else output - groups["min_mw"] * on
    running = read(support.running, "generator")
    response = np.minimum(*(read(mw, "generator") for mw in (room, groups["max_response_mw"] * on)))
    gain = np.array([gain_per_mw(members[0], limits) for members in case.members])
    response = np.where(
        gain > 0, np.minimum(response, gain * limits.settled_hz * running), response
    )
    first = (running * groups["inertia_constant_s"].values / limits.nominal_hz) @ at(groups) + 0j
    swing, settled = first.copy(), np.asarray(response @ at(groups), np.complex128)

    loads = (ports.load_draw[::2] + 1j * ports.load_draw[1::2]).T.toarray()
    damped = read(system.supply.sure_load, "load")
    if falling and system.arming:
        armed = read(system.arming.mw, "load")
        settled, damped = settled + armed @ loads, damped - armed
    settled += limits.load_damping_per_hz * limits.settled_hz * damped @ loads.real
    if not falling:
        settled += read(system.supply.renewable, "renewable") @ at(case.renewables)

    headroom = _station_headroom(system, ports, support, values)
    for each in support.contributions:
        if each.battery is None:
            own = headroom * case.services[each.service]
            place = own / own.sum(axis=1, keepdims=True).clip(min=1e-30) @ at(case.stations)
        else:
            place = at(case.batteries)[each.battery]
        mw = read(each.credited)[:, None] * place
        swing += each.service.inertia * mw / mw_per_inertia(limits)
        settled += each.service.fast * called_share(limits) * mw
    return Pickup(np.where(first.any(axis=1, keepdims=True), first, swing), swing, settled)


def _station_headroom(system: System, ports: Ports, support: Support, values: Floats) -> Floats:
    """Offers are pooled, so each station is taken to give in proportion to this."""
    case = system.case
    sizes = case.point_sizes | case.sizes("station")
    vehicles = spread(evaluate(system.stations.staying, values), sizes, case.coords)
    power = by_point(system, ports.station_power, values, "station")
    limits = (
        vehicles.reshape(power.shape) * case.stations[field].values / 1000
        for field in ("max_charge_kw", "max_discharge_kw")
    )
    return np.asarray(support.direction.headroom(power, *limits).clip(min=1e-9))
