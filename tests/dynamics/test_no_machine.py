"""With no machine running, frequency jumps, and is lost just past the converters' headroom."""

import numpy as np
import pytest

import gridballast
from gridballast_model.request.microgrid import FrequencyLimits
from gridballast_model.rules.dynamics import Converters, Sources, simulate
from gridballast_model.verification.transient import Defence, Inverter, integrate_transient
from tests.dynamics.integration import figures
from tests.dynamics.islandings import Converter, Islanding
from tests.model.builders import TIGHT, request

LIMITS = FrequencyLimits(**TIGHT | {"rocof_window_s": 0.25})


def one(value):
    return np.array([value], float)


def by_planner(converters, damping):
    sources = Sources.of(
        LIMITS,
        [],
        running_mw=np.zeros((1, 0)),
        response_mw=np.zeros((1, 0)),
        curtailable_mw=one(0),
        damping=one(damping),
        converters=[Converters(one(h), one(0), one(mw), lag, None) for h, mw, lag in converters],
        armed=[],
    )
    return simulate(one(1), sources).rocof_hz_per_s[0]


def by_verifier(converters, damping):
    inverters = [Inverter(one(h), one(0), one(mw), lag, None) for h, mw, lag in converters]
    defence = Defence(LIMITS, one(0), one(damping), one(0), [], inverters)
    return integrate_transient(one(1), defence).rocof_hz_per_s[0]


def by_test(converters, damping):
    devices = [Converter("", h, 0, mw, 9, lag, 1) for h, mw, lag in converters]
    return figures(LIMITS, [Islanding("", 0, "", 1, damping, [], devices, [], [])])[0, 0]


@pytest.mark.parametrize("rocof", [by_planner, by_verifier, by_test])
@pytest.mark.parametrize(
    ("converters", "damping", "jump_hz"),
    [
        ([(0.2, 0.4, 0), (0.5, 2, 0.5)], 4, (1 - 0.4) * 0.5 / (2 * 0.5)),
        ([(0.5, 2, 0.2)], 30, 1 * 0.2 / (2 * 0.5)),
    ],
)
def test_damping_does_not_soften_the_jump(rocof, converters, damping, jump_hz):
    assert rocof(converters, damping) == pytest.approx(jump_hz / 0.25, rel=0.01)


def test_without_damping_some_headroom_is_left():
    cell = {"id": "cell", "capacity_mwh": 50, "max_charge_mw": 2, "max_discharge_mw": 2}
    cell |= {"synthetic_inertia": True, "fast_response_s": 0.2}
    document = request([5], generators=[], batteries=[cell], frequency=TIGHT)
    document["microgrid"]["loads"][0]["shedding_cost_per_mwh"] = 1000
    result = gridballast.solve(document)
    (dispatch,) = result.dispatch.scenarios.values()
    headroom = 2 + dispatch.batteries["cell"].power_mw[0]
    assert dispatch.import_mw[0] == pytest.approx(0.997 * headroom, rel=1e-4)
