"""The judge's own integration, and what the plant makes of orders that it cannot follow."""

import numpy as np
import pytest

from gridballast.replay.islanding import Defences, deviations
from gridballast.replay.judge import judge
from gridballast.replay.plant import Charging, Orders, Plant
from gridballast.replay.stores import Order, Setting
from gridballast_model.request.microgrid import FrequencyLimits
from gridballast_model.verification import swing, transient
from tests.replay.sites import history, site

LIMITS = site()["microgrid"]["frequency"]
NO_CARS = Charging(0, 0, 0, 0, [], [], forms_grid=False, is_load=False)


def test_ideal_dynamics_agree_with_the_verifier():
    lost, inertia, response, damping = np.random.default_rng(0).uniform(0.05, 1, (4, 50))
    none, empty = np.zeros((50, 0)), np.zeros(0)
    met = Defences(
        inertia,
        damping,
        response,
        *[none, none, empty, none, none, none],
        empty,
        empty,
        none,
        empty,
    )
    ours = deviations(lost, met, FrequencyLimits(**LIMITS | {"response_time_s": 4}))
    theirs = swing.integrate_swing(lost, inertia, response, damping, 4)
    assert ours == pytest.approx(np.array([*vars(theirs).values()]), rel=5e-4, abs=1e-6)


@pytest.mark.parametrize("machines", [1, 0])
def test_real_dynamics_agree_with_the_verifier(machines):
    limits = FrequencyLimits(**LIMITS, response_delay_s=0.1, rocof_window_s=0.5)
    lost, mass, gain, most, inertia, fast, armed = np.random.default_rng(1).uniform(0.5, 1, (7, 30))
    mass, gain, most, ramp = 0.3 * mass * machines, gain * machines, most * machines, most / 5
    inertia, armed, damping, headroom = inertia / 2, armed / 10, 0.02 + 0 * lost, 1.5 * inertia
    lost, fast = lost * 0.7, fast * 0.7
    one = np.ones(1)
    met = Defences(
        *(mass, damping, ramp, gain[:, None], most[:, None], 0.7 * one),
        *(inertia[:, None], fast[:, None], headroom[:, None], 0.1 * one, 0.2 * one),
        *(armed[:, None], 0.15 * one),
    )
    theirs = transient.integrate_transient(
        lost,
        transient.Defence(
            *(limits, mass, damping, ramp, [transient.Governor(gain, most, 0.7)]),
            [transient.Inverter(inertia, fast, headroom, 0.1, 0.2)],
            [transient.Relay(armed, 0.15)],
        ),
    )
    expected = np.array([*vars(theirs).values()])
    assert deviations(lost, met, limits) == pytest.approx(expected, rel=3e-3, abs=1e-6)


def run(orders, *, engines=None, **microgrid):
    """The first hour of a load of 0.6 MW."""
    document = site()
    document["microgrid"] |= microgrid
    document["microgrid"]["generators"][0] |= engines or {}
    [real] = history(document).days
    flows = Plant(real.expected.microgrid).run(real, 0, 1, orders, NO_CARS)
    return flows, judge(real.expected, [flows])[0]


def engines(on, mw, **more):
    return Orders({"engines": on}, {"engines": mw}, **more)


@pytest.mark.parametrize(
    ("orders", "broken"),
    [
        (engines(1, 0.4), ()),
        (engines(1, 0.399), ("rocof",)),
        (engines(0, 0), ("rocof", "nadir", "steady_state", "grid_forming")),
    ],
)
def test_the_judge_holds_the_limit_that_is_worked_out_by_hand(orders, broken):
    assert run(orders)[1].broken == broken


@pytest.mark.parametrize(("fast_start", "running"), [(False, 1), (True, 2)])
def test_only_a_fast_start_unit_is_there_without_notice(fast_start, running):
    flows, verdict = run(engines(2, 0.2), engines={"fast_start": fast_start})
    assert flows.units_on == {"engines": running}
    assert bool(verdict.broken) is not fast_start


def test_a_unit_keeps_its_minimum_time_and_its_ramp():
    held = {"min_up_h": 2, "recent_starts": [{"hours_ago": 1, "units": 1}]}
    assert run(engines(0, 0), engines=held)[0].units_on == {"engines": 1}
    flows, _ = run(engines(1, 0.6), engines={"ramp_mw_per_h": 0.1, "output_at_start_mw": 0.2})
    assert flows.import_mw == pytest.approx(0.3)


@pytest.mark.parametrize(("price", "shed"), [(None, 0), (900, 0.2)])
def test_a_load_is_shed_only_if_it_has_a_price(price, shed):
    loads = [{"id": "town", "shedding_cost_per_mwh": price}]
    flows, _ = run(engines(1, 0.2, shed_mw={"town": 0.2}), loads=loads)
    assert (flows.shed_mw["town"], flows.import_mw) == pytest.approx((shed, 0.4 - shed))


def test_governors_take_what_the_link_may_not_carry():
    flows, verdict = run(engines(1, 0.9))
    assert (flows.import_mw, flows.output_mw["engines"]) == pytest.approx((0, 0.6))
    assert verdict.broken == ()
    assert "trade_limit" in run(engines(1, 0.9), engines={"min_mw": 0.7})[1].broken


@pytest.mark.parametrize(("soc", "inertia"), [(0.5, 0.05), (0, 0)])
def test_a_battery_gives_only_what_its_headroom_and_energy_back(soc, inertia):
    powers = {"max_charge_mw": 0.1, "max_discharge_mw": 0.1, "synthetic_inertia": True}
    battery = {"id": "cell", "capacity_mwh": 0.01, "soc_at_start": soc} | powers
    orders = engines(1, 0.3, batteries={"cell": Order(0, Setting(inertia_mws_per_hz=9))})
    flows, verdict = run(orders, batteries=[battery])
    assert flows.support[0].inertia_mws_per_hz == pytest.approx(inertia, abs=1e-3)
    assert bool(verdict.broken) == (not inertia)
