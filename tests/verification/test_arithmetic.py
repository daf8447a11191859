"""One islanding is integrated on plain numbers, and must come out as it does among others."""

import numpy as np
import pytest
from pytest import approx

from gridballast_model.request.microgrid import FrequencyLimits
from gridballast_model.verification.swing import integrate_swing
from gridballast_model.verification.transient import (
    Defence,
    Governor,
    Inverter,
    Relay,
    integrate_transient,
)


def figures(amounts, copies):
    lost, machines, damping, ramp, gain, inertia, fast, armed = (
        np.full(copies, a) for a in amounts
    )
    limits = FrequencyLimits(
        max_rocof_hz_per_s=1,
        max_nadir_deviation_hz=0.8,
        max_steady_deviation_hz=0.5,
        response_delay_s=0.1,
        rocof_window_s=0.5,
        response_time_s=2,
    )
    parts = [Governor(gain, ramp, 0.5)], [Inverter(inertia, fast, fast + 1, 0.1, 0.3)]
    defence = Defence(limits, machines, damping, ramp, *parts, [Relay(armed, 0.2)])
    with np.errstate(all="ignore"):
        both = integrate_swing(lost, machines, ramp, damping, 2), integrate_transient(lost, defence)
    return [figure[0] for each in both for figure in vars(each).values()]


@pytest.mark.parametrize("seed", range(5))
def test_one_islanding_is_the_same_alone(seed):
    draw = np.random.default_rng(seed)
    amounts = draw.uniform(0.5, 3, 8) * (draw.random(8) < 0.75)
    assert figures(amounts, 1) == approx(figures(amounts, 2), rel=1e-9)


def test_nan_is_not_lost():
    amounts = [1, np.nan, 1, 1, 1, 1, 1, 1]
    assert figures(amounts, 1) == approx(figures(amounts, 2), nan_ok=True)
