"""The swing equation, integrated numerically for many islandings at once."""

from dataclasses import dataclass

import numpy as np

from gridballast_model.verification.arithmetic import arithmetic
from gridballast_model.verification.ledger import Floats

_STEPS = 192
_HALVINGS = 12
# After so many time constants the transient is 2e-9 of what it was.
_TIME_CONSTANTS = 20


@dataclass(frozen=True)
class Deviations:
    """Magnitudes. Infinite where nothing arrests the frequency."""

    rocof_hz_per_s: Floats
    nadir_deviation_hz: Floats
    steady_deviation_hz: Floats


def integrate_swing(
    lost: Floats, inertia: Floats, response: Floats, damping: Floats, response_time_s: float
) -> Deviations:
    """Follow 2H dx/dt = lost - R min(t / response time, 1) - D x to its greatest x.

    x rises to one peak while the response ramps, or else on to its steady value. Each islanding
    takes Runge-Kutta steps across a window of its own that holds the peak and is at most a few time
    constants long, so that none is stiff. Halved steps then close in on the peak.
    """
    lost, inertia, response, damping = (
        np.maximum(values, 0) for values in np.broadcast_arrays(lost, inertia, response, damping)
    )
    with np.errstate(all="ignore"):
        rocof = np.where(lost == 0, 0, lost / (2 * inertia))
        steady = np.where(lost <= response, 0, (lost - response) / damping)
        ramp, decay = response / (2 * inertia * response_time_s), damping / (2 * inertia)
        window = np.fmin(response_time_s * np.fmin(lost / response, 1), _TIME_CONSTANTS / decay)
        peak = np.where(inertia == 0, lost / damping, _climb(rocof, ramp, decay, window))
        return Deviations(rocof, np.where(lost == 0, 0, np.maximum(peak, steady)), steady)


def _climb(rocof: Floats, ramp: Floats, decay: Floats, window: Floats) -> Floats:
    """Take each step that leaves the deviation still rising."""
    shape, ops = rocof.shape, arithmetic(rocof)
    rocof, ramp, decay, window = map(ops.read, (rocof, ramp, decay, window))
    time = deviation = ops.read(np.zeros(shape))
    step = window / _STEPS
    for count in range(_STEPS + _HALVINGS):
        if count >= _STEPS:
            step = step / 2
        push, fade, half = rocof - ramp * time, ramp * step / 2, step / 2
        first = push - decay * deviation
        second = push - fade - decay * (deviation + half * first)
        third = push - fade - decay * (deviation + half * second)
        fourth = push - 2 * fade - decay * (deviation + step * third)
        reached = deviation + step / 6 * (first + 2 * (second + third) + fourth)
        rising = (push - 2 * fade >= decay * reached) & (time + half <= window)
        # NaN is let through, so that it fails the check rather than reading as no deviation.
        rising |= ops.isnan(reached)
        time, deviation = time + step * rising, ops.where(rising, reached, deviation)
    return np.reshape(deviation, shape)
