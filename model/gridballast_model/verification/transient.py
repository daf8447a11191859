"""Islanding with real governors and converters, integrated for many islandings at once.

docs/security.md has the equations. Each array has an entry for each islanding, or a row of them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridballast_model.request.microgrid import FrequencyLimits
from gridballast_model.verification.arithmetic import Arithmetic, arithmetic
from gridballast_model.verification.ledger import Floats
from gridballast_model.verification.swing import Deviations

_LONGEST_S = 900
_MOST_STEPS = 20_000
_JUMP_S = 1e-5  # With no machine, frequency jumps at a switching, before any load can answer.


@dataclass(frozen=True)
class Governor:
    """A generator group with droop."""

    gain: Floats
    most: Floats
    lag_s: float


@dataclass(frozen=True)
class Inverter:
    """A battery, or one service of the vehicles."""

    inertia: Floats
    fast: Floats
    headroom: Floats
    lag_s: float
    fast_s: float | None


@dataclass(frozen=True)
class Relay:
    """Load that is dropped."""

    mw: Floats
    delay_s: float


@dataclass(frozen=True)
class Defence:
    """All that meets the loss, in MW, MW/Hz and MW·s/Hz."""

    limits: FrequencyLimits
    machines: Floats
    damping: Floats
    ramp: Floats
    governors: Sequence[Governor] = field(default=())
    inverters: Sequence[Inverter] = field(default=())
    relays: Sequence[Relay] = field(default=())

    @property
    def full_at_hz(self) -> float:
        """The deviation that calls for all fast response."""
        limits = self.limits
        least = min(limits.max_steady_deviation_hz, limits.max_nadir_deviation_hz)
        return limits.fast_response_deviation_hz or least

    def settled(self, lost: Floats) -> Floats:
        """The least deviation at which the sources make up the loss; infinite if there is none."""

        def enough(hz: Floats) -> Floats:
            mw = self.ramp + self.damping * hz + sum(relay.mw for relay in self.relays)
            mw = mw + sum(np.minimum(each.gain * hz, each.most) for each in self.governors)
            mw = mw + sum(each.fast for each in self.inverters) * (hz / self.full_at_hz).clip(0, 1)
            return np.asarray(mw >= lost)

        hz, step = np.zeros_like(lost), 512.0
        while step > 1e-10:
            hz, step = np.where(enough(hz + step), hz, hz + step), step / 2
        return np.where(hz > 1000, np.inf, hz)


def integrate_transient(lost: Floats, defence: Defence) -> Deviations:
    """The steepest slope and the greatest deviation in either direction, and where it settles."""
    window_s, steady = defence.limits.rocof_window_s, defence.settled(lost)
    times, course = map(np.array, zip(*integrate_steps(lost, defence), strict=True))
    if window_s:
        place = np.interp(times - window_s, times, np.arange(len(times)))
        row, part = place.astype(np.int64), (place % 1).reshape(-1, *[1] * lost.ndim)
        slopes = (course - course[row] - part * (course[row + 1] - course[row])) / window_s
        rocof = np.abs(slopes).max(axis=0)
    else:
        unlagged = defence.machines + sum(i.inertia for i in defence.inverters if not i.lag_s)
        slopes = np.diff(course, axis=0) / np.diff(times).reshape(-1, *[1] * lost.ndim)
        rocof = np.maximum(np.abs(slopes).max(axis=0), np.where(lost > 0, lost / 2 / unlagged, 0))
    return Deviations(rocof, np.maximum(np.abs(course).max(axis=0), steady), steady)


def integrate_steps(lost: Floats, defence: Defence) -> Iterator[tuple[float, Floats]]:
    """Each time and its deviation, until every source has long had its say."""
    limits, clock, shape, ops = defence.limits, _clock(defence), lost.shape, arithmetic(lost)
    delay_s, none, full_at_hz = limits.response_delay_s, np.zeros_like(lost), defence.full_at_hz
    # Each relay is armed for no more than its part of the loss.
    armed = sum((relay.mw for relay in defence.relays), none)
    scale = np.where(armed > lost, lost / np.maximum(armed, 1e-300), 1)
    yield 0.0, none
    defence, (lost, scale, none) = _read(defence, ops), map(ops.read, (lost, scale, none))
    inverters, times, past, slope = defence.inverters, clock.tolist(), [none], none
    outputs = [none] * len(defence.governors)
    filtered, called = [none] * len(inverters), [none] * len(inverters)
    seen_at = np.interp(clock - delay_s, clock, np.arange(len(clock))).tolist()
    seen = none
    for index in range(1, len(times)):
        start, end, x = times[index - 1], times[index], past[-1]
        step, row = end - start, min(int(seen_at[index]), index - 1)
        ahead = past[row + 1] if row + 1 < index else x + step * slope
        was, seen = seen, past[row] + (seen_at[index] - row) * (ahead - past[row])

        supplied = defence.damping * x
        for n, governor in enumerate(defence.governors):
            asked = sum(ops.minimum(governor.gain * hz, governor.most) for hz in (was, seen)) / 2
            # Exact for a steady demand; the energy follows from the lag's own equation.
            kept = math.exp(-step / governor.lag_s) if governor.lag_s else 0
            reached = asked + (outputs[n] - asked) * kept
            supplied = supplied + asked - governor.lag_s * (reached - outputs[n]) / step
            outputs[n] = reached
        for relay in defence.relays:
            supplied = supplied + scale * relay.mw * _share((end - relay.delay_s) / step)
        fast = []
        for n, inverter in enumerate(inverters):
            most = step / (inverter.fast_s or np.inf)
            now = ops.clip(ops.clip(seen / full_at_hz, 0, 1), called[n] - most, called[n] + most)
            fast.append(inverter.fast * (called[n] + now) / 2)
            called[n] = now
        ready = _share(((start + end) / 2 - delay_s) / limits.response_time_s) * defence.ramp
        wanted = lost * (1 + x / limits.max_nadir_deviation_hz / 2) - supplied - sum(fast)
        deficit = lost - supplied - ops.clip(wanted, 0, ready)

        # An inverter's inertia acts on the lead of the deviation over its filtered copy.
        gains = [2 * each.inertia / (each.lag_s + step) for each in inverters]
        leads = [g * (x - y) + mw for g, y, mw in zip(gains, filtered, fast, strict=True)]
        mass, jumps = 2 * defence.machines / step + 1e-30, step < 1.5 * _JUMP_S
        if not jumps:
            # At mid-step, damping would ring where there is little else.
            mass = mass + defence.damping * (1 - 0.5 / (1 + defence.damping / sum(gains, mass)))
        move = none - math.inf
        for _ in range(len(inverters) + 1):
            rest, stiffness = deficit, mass
            for inverter, gain, lead in zip(inverters, gains, leads, strict=True):
                free = (gain == 0) & (lead <= inverter.headroom) | (
                    gain * move + lead <= inverter.headroom
                )
                rest = rest - ops.where(free, lead, inverter.headroom)
                stiffness = stiffness + gain * free
            last, move = move, ops.clip(rest / stiffness, -1e6, 1e6)
            if ops.array_equal(last, move):
                break
        past.append(x + move)
        slope = slope if jumps else move / step
        filtered = [
            y + (past[-1] - y) * step / (each.lag_s + step)
            for each, y in zip(inverters, filtered, strict=True)
        ]
        yield end, np.asarray(past[-1]).reshape(shape)


def _share(value: float) -> float:
    return min(max(value, 0), 1)


def _read(part: Any, ops: Arithmetic) -> Any:
    """A defence, or a part of one, with each of its arrays as that arithmetic takes it."""
    if isinstance(part, Defence | Governor | Inverter | Relay):
        return replace(part, **{name: _read(own, ops) for name, own in vars(part).items()})
    if isinstance(part, Sequence):
        return [_read(own, ops) for own in part]
    return ops.read(part) if isinstance(part, np.ndarray) else part


def _clock(defence: Defence) -> Floats:
    """Steps that are short beside every time constant, and beside every control loop's period."""
    limits = defence.limits
    lags = [each.lag_s for each in defence.governors] + [each.lag_s for each in defence.inverters]
    marks = [limits.rocof_window_s, limits.response_delay_s, *(r.delay_s for r in defence.relays)]
    spans = [*lags, *marks, *(each.fast_s or 0 for each in defence.inverters)]
    spans += [limits.response_time_s * bool(np.any(defence.ramp))]
    crossing_s = limits.max_nadir_deviation_hz / limits.max_rocof_hz_per_s
    end = min(
        limits.response_delay_s
        + max(12 * max(lags, default=0), 2 * max(spans), 6 * min(crossing_s, 10)),
        _LONGEST_S,
    )

    inertia = 2 * (defence.machines + sum(each.inertia for each in defence.inverters))
    stiffness = defence.damping + sum(each.fast for each in defence.inverters) / defence.full_at_hz
    pace = 2 * stiffness / inertia
    for each in defence.governors:
        pace = pace + np.fmin(each.gain / inertia, np.sqrt(each.gain / inertia / each.lag_s))
    quickest = np.nan_to_num(pace, nan=0, posinf=0).max(initial=0) + 0.3 / crossing_s
    longest = max(0.06 / quickest, end / _MOST_STEPS, 0.004)
    first = min(max(min(span for span in (*spans, crossing_s) if span) / 30, 0.001), longest)
    growing = first * 1.015 ** np.arange(np.ceil(np.log(longest / first) / np.log(1.015)))
    steps = np.concatenate([np.full(60, first), growing, np.full(int(end / longest) + 1, longest)])
    jumps = _JUMP_S + np.array([0, *(relay.delay_s for relay in defence.relays)])
    times = np.unique(np.concatenate([[0], steps.cumsum(), marks, jumps]).round(9))
    return times[: np.searchsorted(times, end) + 1]
