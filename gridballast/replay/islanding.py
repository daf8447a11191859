"""An islanding, worked out from the equations in docs/security.md with code of its own.

The planner's integrator finds the advice and the verifier's checks it, so neither may judge it.
This one is slower and plainer: many short steps. Arrays have a row for each islanding.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridballast_model.request.microgrid import FrequencyLimits

Floats = NDArray[np.float64]

_TINY = 1e-12
_MOST_STEPS = 10_000


@dataclass(frozen=True)
class Defences:
    """What meets the loss. A field that ends in `_s` has one value for each column of its kind."""

    machines: Floats
    damping: Floats
    ramp_mw: Floats
    gain: Floats
    governed_mw: Floats
    governor_lag_s: Floats
    inertia: Floats
    fast_mw: Floats
    headroom_mw: Floats
    inertia_lag_s: Floats
    fast_s: Floats
    armed_mw: Floats
    armed_delay_s: Floats


def deviations(lost: Floats, met: Defences, limits: FrequencyLimits) -> Floats:
    """RoCoF, the greatest deviation and the steady one, as three rows."""
    times = _times(met, limits)
    course, steady = _course(lost, met, limits, times), _steady(lost, met, limits)
    if window_s := limits.rocof_window_s:
        before = np.array([np.interp(times - window_s, times, own) for own in course.T]).T
        rocof = np.abs(course - before).max(axis=0) / window_s
    else:
        at_once = met.machines + met.inertia @ (met.inertia_lag_s == 0)
        later = np.abs(np.diff(course, axis=0) / np.diff(times)[:, None]).max(axis=0)
        rocof = np.maximum(lost / (2 * at_once + _TINY), later)
    return np.array([rocof, np.maximum(np.abs(course).max(axis=0), steady), steady])


def _steady(lost: Floats, met: Defences, limits: FrequencyLimits) -> Floats:
    low, high = np.zeros_like(lost), np.full_like(lost, limits.nominal_hz)
    for _ in range(40):
        hz = (low + high) / 2
        mw = met.ramp_mw + met.armed_mw.sum(axis=1) + met.damping * hz
        mw += np.minimum(met.gain * hz[:, None], met.governed_mw).sum(axis=1)
        mw += met.fast_mw.sum(axis=1) * np.minimum(hz / limits.full_response_hz, 1)
        low, high = np.where(mw < lost, hz, low), np.where(mw < lost, high, hz)
    return np.where(high < limits.nominal_hz, low, np.inf)


def _times(met: Defences, limits: FrequencyLimits) -> Floats:
    falling_s = min(limits.max_nadir_deviation_hz / limits.max_rocof_hz_per_s, 10)
    marks = [limits.response_delay_s, limits.rocof_window_s, *met.armed_delay_s]
    lags = [*met.governor_lag_s, *met.inertia_lag_s, *met.fast_s[met.fast_mw.any(axis=0)]]
    ramp_s = limits.response_time_s * bool(met.ramp_mw.any())
    end = max(marks) + max(1.2 * ramp_s, 8 * max(lags, default=0), 5 * falling_s)
    # Fast response is the quickest loop, and a ramp alone is none.
    longest = max(0.005 if met.fast_mw.any() else 0.01 if any(lags) else 0.04, end / _MOST_STEPS)
    times = [0.0]
    while times[-1] < end:
        times.append(times[-1] + min(max(times[-1] / 60, 0.002), longest))
    return np.unique(np.round([*times, *marks], 6))


def _course(lost: Floats, met: Defences, limits: FrequencyLimits, times: Floats) -> Floats:
    """The deviation at each time. A step balances the energy that is lost and given within it."""
    course, rate = np.zeros((len(times), len(lost))), np.zeros_like(lost)
    governed, (measured, called) = np.zeros_like(met.gain), np.zeros((2, *met.inertia.shape))
    armed = met.armed_mw * np.minimum(lost / (met.armed_mw.sum(axis=1) + _TINY), 1)[:, None]
    steps, delay_s = np.diff(times), limits.response_delay_s
    middles = times[:-1] + steps / 2
    seen_at = np.interp(middles - delay_s, times, np.arange(len(times)))
    for now, (step, middle) in enumerate(zip(steps, middles, strict=True)):
        row, part = int(seen_at[now]), seen_at[now] % 1
        onward = course[row + 1] - course[row] if row < now else rate * step
        seen = (course[row] + part * onward)[:, None]

        asked = np.minimum(met.gain * seen, met.governed_mw)
        change = (asked - governed) * -np.expm1(-step / (met.governor_lag_s + _TINY))
        given = (asked - change * met.governor_lag_s / step).sum(axis=1)
        governed = governed + change
        reach = step / met.fast_s
        wanted = (seen / limits.full_response_hz).clip(0, 1)
        fast = met.fast_mw * wanted.clip(called - reach / 2, called + reach / 2)
        called = wanted.clip(called - reach, called + reach)
        given += armed @ (met.armed_delay_s < middle) + met.damping * course[now]
        ready = met.ramp_mw * min(max(middle - delay_s, 0) / limits.response_time_s, 1)
        pull = lost * course[now] / (2 * limits.max_nadir_deviation_hz)
        given += (lost + pull - given - fast.sum(axis=1)).clip(0, ready)

        # Each converter gives `slope * rate + offset`, until that is all of its headroom.
        weight = step / (met.inertia_lag_s + step)
        slope, offset = 2 * met.inertia * weight, 2 * met.inertia * (1 - weight) * measured + fast
        mass = 2 * met.machines + met.damping * step / 2 + _TINY
        full = (slope == 0) & (offset > met.headroom_mw)
        while True:
            rest = lost - given - np.where(full, met.headroom_mw, offset).sum(axis=1)
            rate = (rest / (mass + (slope * ~full).sum(axis=1))).clip(-1e9, 1e9)
            over = ~full & (slope * rate[:, None] + offset > met.headroom_mw)
            if not over.any():
                break
            full |= over
        measured = measured + weight * (rate[:, None] - measured)
        course[now + 1] = course[now] + step * rate
    return course
