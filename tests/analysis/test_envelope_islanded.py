"""On a network with real dynamics, the envelope keeps the rules for an islanding."""

import math
import os

import numpy as np
import pytest

from gridballast_model.powerflow import PowerFlow
from gridballast_model.verification.islanded import check_islanded
from gridballast_model.verification.ledger import Ledger
from gridballast_model.verification.network import injected_mva
from gridballast_model.verification.plan import read_plan
from tests.analysis.envelopes import generation, points_inside, trade_range
from tests.analysis.test_envelope import only_curve, planned
from tests.model.test_islanded_network import on_a_random_network, one_bus, remote_backup

SPAN = os.environ.get("DYNAMICS_SEEDS")
SEEDS = range(*map(int, SPAN.split(":"))) if SPAN else (14,)


def test_the_rise_in_losses_comes_off_the_import():
    most = (math.sqrt(1 + 4 * 0.001 * 20) - 1) / (2 * 0.001)  # P + 0.1 P² / 100 = 20
    assert 0.99 * most < trade_range(only_curve(remote_backup()), 40)[1] <= most


@pytest.mark.slow
def test_the_voltage_step_holds_the_import_back():
    curve = only_curve(remote_backup(max_voltage_step_pu=0.01))
    assert 9.7 < trade_range(curve, 40)[1] <= 10  # 0.1 P / 100 = 0.01


@pytest.mark.slow
def test_the_curve_ends_where_the_unit_has_no_more_reactive_power():
    # Each MW of load draws 2.5 Mvar, and the unit gives 30.
    assert 11 < only_curve(one_bus(25)).points.net_load_mw[-1] <= 12


def failures_at(asked, result, scenario, slot, curve, net_load, trade):
    """By the verifier, of the plan with one slot moved to a point of its curve."""
    asked, result = asked.model_copy(deep=True), result.model_copy(deep=True)
    microgrid, power = asked.microgrid, result.dispatch.scenarios[scenario]
    (forecast,) = (one for one in asked.forecast.scenarios if one.id == scenario)
    points, sharing = curve.points, curve.sharing
    load = np.interp(net_load, points.net_load_mw, points.min_load_mw)
    for name, series in forecast.load_mw.items():
        series[slot] = (series[slot] - power.shed_mw[name][slot]) * load / power.load_mw[slot]
        power.shed_mw[name][slot] = 0
    armed = {id: np.interp(net_load, points.net_load_mw, mw) for id, mw in points.armed_mw.items()}
    share = np.clip((trade - curve.unarmed_import_mw) / max(sum(armed.values()), 1e-12), 0, 1)
    for name, mw in armed.items():
        power.armed_mw[name][slot] = share * mw
    power.renewables["wind"].output_mw[slot] = load - net_load
    power.import_mw[slot], power.export_mw[slot] = max(trade, 0), max(-trade, 0)
    for name, own in power.batteries.items():
        way = "over_frequency_" * bool(trade < 0)
        own.inertia_mws_per_hz[slot] = getattr(curve.batteries[name], f"{way}inertia_mws_per_hz")
    total = generation(curve, net_load, trade)
    for name, output in sharing.output_mw.items():
        power.generators[name].output_mw[slot] = np.interp(total, sharing.generation_mw, output)

    flow = PowerFlow(microgrid.network, microgrid.grid)
    for _ in range(4):  # Each group in turn takes what it can of the change in reactive power.
        plan = read_plan(asked, result)
        at = injected_mva(plan, microgrid.network).swapaxes(1, 2).reshape(-1, 5)
        flows = flow.solve(at.real, at.imag)
        drawn = flows.grid_mva.imag[list(plan.scenarios).index(scenario) * plan.steps + slot]
        lacking = drawn - power.network.grid_reactive_mvar[slot]
        for group in microgrid.generators:
            own = power.generators[group.id]
            ends = own.units_on[slot] * np.array([group.min_reactive_mvar, group.max_reactive_mvar])
            moved = np.clip(lacking, *(ends - own.reactive_mvar[slot]))
            own.reactive_mvar[slot], lacking = own.reactive_mvar[slot] + moved, lacking - moved
    ledger = Ledger()
    with np.errstate(all="ignore"):
        check_islanded(ledger, read_plan(asked, result), microgrid.network, flow, flows)
    return {n: c.worst_margin for n, c in ledger.verdict().checks.items() if not c.passed}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_verifier_islands_points_on_the_edges(seed):
    asked, result, envelope = planned(on_a_random_network(seed))
    random, tried = np.random.default_rng(seed), 0
    for slot, curve, net_load, trade in points_inside(envelope, seed):
        if curve.basis == "plan":
            for at in random.choice(2 * len(trade) // 3, 4):
                point = slot, curve, net_load[at], trade[at]
                assert failures_at(asked, result, envelope.scenario, *point) == {}, point[2:]
                tried += 1
    assert tried >= 8
