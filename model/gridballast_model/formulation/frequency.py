"""RoCoF, nadir and steady-state limits at islanding."""

import math
from dataclasses import dataclass

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable, along
from gridballast_model.formulation.generators import Generation
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.sparse import Floats
from gridballast_model.formulation.support import Support
from gridballast_model.request.microgrid import FrequencyLimits
from gridballast_model.rules.dynamics import INSTANT_ROCOFS, USABLE, called_share
from gridballast_model.rules.governors import gain_per_mw, group_stability, service_stability
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.services import is_ideal

_STEP = 1.2  # between the ratios of inertia to response at which planes meet the cone


@dataclass(frozen=True)
class Islanding:
    """The limits on losing the main grid in one direction, in each slot and scenario."""

    support: Support
    rocof: Constraint
    steady: Constraint
    nadir: Constraint | None = None
    """With real dynamics the search takes planes from the integrator instead."""
    first_instant: Constraint | None = None
    stability: Constraint | None = None


def nadir_planes(limits: FrequencyLimits) -> tuple[Floats, Floats]:
    """Slopes (a, b) such that y <= a H + b R for all of them implies y <= sqrt(H R).

    The planes span the ratios H / R at which neither RoCoF nor steady state binds first.
    """
    cone = limits.response_time_s / (4 * limits.max_nadir_deviation_hz)
    lowest = 1 / (4 * limits.max_rocof_hz_per_s**2 * cone)
    # Damping lets steady state take more than the response, so go a step past its ratio.
    highest = max(cone, lowest) * _STEP
    count = math.ceil(math.log(highest / lowest, _STEP) - 1e-9)
    roots = np.sqrt(np.geomspace(lowest, highest, count + 1))
    across = roots[:-1] + roots[1:]
    on_inertia = np.concatenate([[1 / roots[0]], 1 / across, [0]])
    on_response = np.concatenate([[0], roots[:-1] * roots[1:] / across, [roots[-1]]])
    return on_inertia / math.sqrt(cone), on_response / math.sqrt(cone)


def secure_islanding(model: Model, support: Support) -> Islanding:
    """Frequency keeps its three limits when the trade in one direction is lost."""
    name = "frequency" if support.direction.falling else "over-frequency"
    limit = _limit_ideal_swing if is_ideal(support.case.request) else _limit_real_swing
    return limit(model, support, name)


def _machine_inertia(support: Support) -> Expression:
    limits, groups = support.case.request.microgrid.frequency, support.case.generators
    return (groups["inertia_constant_s"] * support.running).sum("generator") / limits.nominal_hz


def _inertia(support: Support, *, instant: bool = False) -> Expression:
    """In MW·s/Hz: all of it, or only what acts with no lag."""
    limits, inertia = support.case.request.microgrid.frequency, _machine_inertia(support)
    for each in support.contributions:
        if each.service.inertia and not (instant and each.service.lag_s):
            inertia += each.credited / mw_per_inertia(limits)
    return inertia


def _limit_ideal_swing(model: Model, support: Support, name: str) -> Islanding:
    limits, points = support.case.request.microgrid.frequency, support.case.point_sizes
    lost, damping = support.lost, limits.load_damping_per_hz * support.damped_load
    # Totals get variables of their own, so that each nadir plane has few terms.
    inertia = model.add_variables(f"{name}_inertia", points)
    response = model.add_variables(f"{name}_response", points)
    model.add_constraints(inertia == _inertia(support), f"{name}-inertia")
    answers = support.response.sum("generator") + support.curtailable
    model.add_constraints(response == answers, f"{name}-response")

    # Just after islanding, only inertia resists the lost trade (eq. 25).
    rocof = model.add_constraints(lost <= 2 * limits.max_rocof_hz_per_s * inertia, f"{name}-rocof")
    # In the end, response and damping make up the loss (eq. 26).
    steady = model.add_constraints(lost <= response + damping * limits.settled_hz, f"{name}-steady")
    # Inertia holds frequency until response turns it (eq. 27).
    a, b = (along("plane", slopes) for slopes in nadir_planes(limits))
    nadir = model.add_constraints(
        lost - damping * limits.max_nadir_deviation_hz / 2 <= a * inertia + b * response,
        f"{name}-nadir",
    )
    return Islanding(support, rocof, steady, nadir)


def _limit_real_swing(model: Model, support: Support, name: str) -> Islanding:
    """The first instant and the steady state. What lies between has no closed form."""
    limits, lost = support.case.request.microgrid.frequency, support.lost
    groups = [members[0] for members in support.case.members]
    windowed, taken_up = limits.rocof_window_s > 0, None
    steepest = limits.max_rocof_hz_per_s * (INSTANT_ROCOFS if windowed else 1)
    rocof = model.add_constraints(
        lost <= 2 * steepest * _inertia(support, instant=not windowed), f"{name}-rocof"
    )
    if windowed:
        # What converters cannot take up at once falls on the machines.
        inertial = {each.battery for each in support.contributions if each.service.inertia} - {None}
        at_once = [
            USABLE * each.credited
            for each in support.contributions
            if each.service.inertia or each.battery in inertial
        ]
        machines = 2 * steepest * _machine_inertia(support)
        taken_up = model.add_constraints(lost <= sum(at_once, machines), f"{name}-first-instant")

    gain = along("generator", [gain_per_mw(group, limits) for group in groups])
    settled = model.add_variables(f"{name}_settled", support.response.sizes)
    model.add_constraints(settled <= support.response, f"{name}-settled")
    model.add_constraints(
        settled <= gain * limits.settled_hz * support.running, f"{name}-droop", where=gain > 0
    )
    relief = limits.load_damping_per_hz * limits.settled_hz * support.damped_load
    held = sum(support.armed.values(), settled.sum("generator") + support.curtailable + relief)
    fast = [called_share(limits) * c.credited for c in support.contributions if c.service.fast]
    held = sum(fast, held)
    if fast and not limits.load_damping_per_hz:
        # With no machine either, nothing would stop a trace more loss than the converters hold.
        spare = model.add_variables(f"{name}_spare", support.case.point_sizes)
        machines = mw_per_inertia(limits) * _machine_inertia(support)
        wanted = (1 - USABLE) * sum(fast[1:], fast[0])
        model.add_constraints(spare + machines >= wanted, f"{name}-steady:spare")
        held -= spare
    steady = model.add_constraints(lost <= held, f"{name}-steady")

    weights = [group_stability(group, limits) for group in groups]
    margin = 0 * lost + (along("generator", weights) * support.running).sum("generator")
    for each in support.contributions:
        weights.append(service_stability(each.service, limits))
        margin += weights[-1] * (each.credited if weights[-1] > 0 else each.offered)
    at_risk = min(weights, default=0) < 0
    stability = model.add_constraints(margin >= 0, f"{name}-stability") if at_risk else None
    return Islanding(support, rocof, steady, first_instant=taken_up, stability=stability)


def back_down(model: Model, case: Case, generation: Generation) -> Variable:
    """When frequency rises, generators answer from their output above its minimum."""
    groups, on, output = case.generators, generation.on, generation.output
    backing = model.add_variables("over_frequency_backing", output.sizes)
    for field, name, relation in (
        ("min_mw", "footroom", output - backing >= groups["min_mw"] * on),
        ("max_response_mw", "backing", backing <= groups["max_response_mw"] * on),
    ):
        generation.limits[field].append(model.add_constraints(relation, f"generator-{name}"))
    return backing
