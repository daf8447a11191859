"""The equations of docs/security.md, integrated device by device in small steps.

It shares no code with the planner's integrator or the verifier's, and differs from both on
purpose: converters saturate in both directions, and a ramp only holds frequency once it has turned.
Arrays have a row for each islanding and a column for each device.
"""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np

from tests.dynamics.islandings import Converter, Group

LOAD_LAG_S = 0.001  # No load answers in no time, so damping does not soften a jump.
LIMITS = ("RoCoF", "nadir", "steady")
# Each stage is its end and its step, in seconds. The first is the instant of the loss.
STAGES = ((1e-6, 1e-6), (1, 0.001), (4, 0.002), (16, 0.008), (60, 0.02))
TIMES = np.concatenate(
    [[0.0]]
    + [
        np.linspace(start, end, round((end - start) / step) + 1)[1:]
        for (start, _), (end, step) in zip(((0, 0), *STAGES), STAGES, strict=False)
    ]
)


def limits(frequency):
    return np.array(
        [
            frequency.max_rocof_hz_per_s,
            frequency.max_nadir_deviation_hz,
            frequency.max_steady_deviation_hz,
        ]
    )


def figures(frequency, islandings):
    """The RoCoF, nadir and steady deviation of each islanding."""
    site = _tabulate(islandings)
    steady = _steady(frequency, site)
    deviation = _integrate(frequency, site)
    rocof = [steepest(TIMES, trace, frequency.rocof_window_s) for trace in deviation.T]
    return np.column_stack([rocof, np.maximum(abs(deviation).max(axis=0), steady), steady])


def steepest(times, deviation, window_s):
    if window_s == 0:
        return abs(np.diff(deviation) / np.diff(times)).max()
    ends = np.union1d(times, [window_s])
    moved = np.interp(ends, times, deviation) - np.interp(ends - window_s, times, deviation)
    return abs(moved).max() / window_s


def _padded(rows, fill=0.0):
    width = max(1, *map(len, rows))
    return np.array([[*row, *[fill] * (width - len(row))] for row in rows], dtype=float)


def _columns(kind, rows):
    names = [field.name for field in fields(kind) if field.name != "id"]
    return SimpleNamespace(
        **{
            name: _padded([[getattr(device, name) for device in row] for row in rows])
            for name in names
        }
    )


def _tabulate(islandings):
    groups = _columns(Group, [each.groups for each in islandings])
    return SimpleNamespace(
        loss=np.array([each.loss for each in islandings]),
        damping=np.array([each.damping for each in islandings]),
        groups=groups,
        ramp=(groups.response * (groups.gain == 0)).sum(axis=1),
        converters=_columns(Converter, [each.batteries + each.cohorts for each in islandings]),
        armed=_padded([[power for power, _ in each.armed] for each in islandings]),
        armed_delay_s=_padded([[delay for _, delay in each.armed] for each in islandings]),
    )


def _steady(frequency, site):
    """The least deviation at which the loss is made up, by bisection."""
    groups, converters = site.groups, site.converters
    low, high = np.zeros_like(site.loss), np.full_like(site.loss, 1000)
    for _ in range(50):
        middle = (low + high) / 2
        governed = np.minimum(groups.gain * middle[:, None], groups.response)
        called = np.minimum(middle[:, None] / frequency.full_response_hz, 1)
        fast = np.minimum(converters.fast * called, converters.headroom)
        given = site.ramp + site.damping * middle
        given += governed.sum(axis=1) + fast.sum(axis=1) + site.armed.sum(axis=1)
        enough = given >= site.loss * (1 - 1e-6)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _integrate(frequency, site):
    """The deviation at each of `TIMES`. The slope is implicit, since converters make it stiff."""
    groups, converters, delay_s = site.groups, site.converters, frequency.response_delay_s
    machines = 2 * groups.inertia.sum(axis=1) + 1e-12
    deviation = np.zeros((len(TIMES), len(site.loss)))
    governed, relief = np.zeros_like(groups.gain), np.zeros(len(site.loss))
    measured, called = np.zeros_like(converters.fast), np.zeros_like(converters.fast)
    steps = np.diff(TIMES)
    middles = TIMES[:-1] + steps / 2
    seen_at = np.interp(np.minimum(middles - delay_s, TIMES[:-1]), TIMES, np.arange(len(TIMES)))
    for now, (time, step, position) in enumerate(zip(middles, steps, seen_at, strict=True)):
        before, part = int(position), position % 1
        seen = ((1 - part) * deviation[before] + part * deviation[before + 1])[:, None]

        target = np.minimum(groups.gain * seen, groups.response)
        rise = (target - governed) * -np.expm1(-step / (groups.lag_s + 1e-12))
        pace = step / (converters.fast_s + 1e-12)
        move = ((seen / frequency.full_response_hz).clip(0, 1) - called).clip(-pace, pace)
        fast = converters.fast * (called + move / 2)
        dropped = (site.armed * ((time - site.armed_delay_s) / step + 0.5).clip(0, 1)).sum(axis=1)
        answers = step / (LOAD_LAG_S + step)
        relief += answers * (site.damping * deviation[now] - relief)
        short = site.loss - relief - (governed + rise / 2).sum(axis=1) - dropped
        ramped = site.ramp * min(max((time - delay_s) / frequency.response_time_s, 0), 1)
        short -= (short - fast.sum(axis=1)).clip(0, ramped)

        follows = step / (converters.lag_s + step)
        slope = _balancing_slope(
            short,
            machines + answers * site.damping * step,
            2 * converters.inertia * follows + 1e-15,
            2 * converters.inertia * (1 - follows) * measured + fast,
            converters,
        )
        governed += rise
        relief += answers * site.damping * step * slope
        called += move
        measured += follows * (slope[:, None] - measured)
        deviation[now + 1] = deviation[now] + step * slope
    return deviation


def _balancing_slope(short, machines, gain, offset, converters):
    """Solve machines * slope + sum of clip(gain * slope + offset) = short, which is monotonic."""
    low, high = -converters.footroom, converters.headroom
    corners = np.hstack([(low - offset) / gain, (high - offset) / gain])
    outputs = (gain[:, None] * corners[..., None] + offset[:, None]).clip(
        low[:, None], high[:, None]
    )
    passed = machines[:, None] * corners + outputs.sum(axis=2) <= short[:, None]
    off_floor, at_ceiling = np.split(passed, 2, axis=1)
    free = off_floor & ~at_ceiling
    fixed = np.where(free, offset, np.where(at_ceiling, high, low))
    return (short - fixed.sum(axis=1)) / (machines + (gain * free).sum(axis=1))
