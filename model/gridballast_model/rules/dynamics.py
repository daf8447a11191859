"""Islanding with real governors and converters, integrated for many islandings at once.

docs/security.md has the equations. Arrays have a row for each islanding.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridballast_model.request.microgrid import FrequencyLimits, Generator
from gridballast_model.rules.governors import gain_per_mw, governor_lag_s
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.services import Service

Floats = NDArray[np.float64]

USABLE = 0.997
"""The share of each limit that a plan may use. The rest covers errors of integration.

With no machine it is also the share of the converters' headroom, past which frequency is lost.
"""
INSTANT_ROCOFS = 10
"""Under a window, how many times its limit the loss over all inertia may be."""
_HOPELESS = 3  # nadir limits, past which the exact figure is of no use
_INSTANT_S = 1e-5  # the step after each switching, which is too short for load to answer in
_TINY = 1e-12
_MANY = 100  # islandings that have settled, past which it pays to go on without them
_FIRST_TRIES = np.array([0.05, 0.2, 0.45, 0.7, 0.9, 1])  # of the ceiling
_AROUND = np.array([0.2, 0.7, 0.9, 0.95, 0.985, 1.02])  # of a guess
_SMOOTH = 1.08
_NEAR, _ACROSS = np.array([-0.06, -0.01, 0.01, 0.06]), np.array([0.3, 0.7])  # of a bracket


def called_share(limits: FrequencyLimits) -> float:
    """How much of the fast response is given at the limit on the steady deviation."""
    return min(limits.settled_hz / limits.full_response_hz, 1)


@dataclass(frozen=True)
class Converters:
    """Alike converters. What inertia and fast response ask of them is cut to their headroom."""

    inertia: Floats
    fast_mw: Floats
    headroom_mw: Floats
    lag_s: float
    fast_s: float | None

    @classmethod
    def serving(cls, service: Service, mw: Floats, limits: FrequencyLimits) -> Self:
        """So much of a service."""
        inertia = service.inertia * mw / mw_per_inertia(limits)
        return cls(inertia, service.fast * mw, mw, service.lag_s, service.fast_s)

    def __add__(self, other: "Converters") -> "Converters":
        """Two services of one converter."""
        return Converters(
            self.inertia + other.inertia,
            self.fast_mw + other.fast_mw,
            self.headroom_mw + other.headroom_mw,
            max(self.lag_s, other.lag_s),
            self.fast_s or other.fast_s,
        )


@dataclass(frozen=True)
class Sources:
    """Everything that resists the loss. Fields that end in `_s` have one value a column."""

    limits: FrequencyLimits
    machine_inertia: Floats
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

    @classmethod
    def of(
        cls,
        limits: FrequencyLimits,
        groups: Sequence[Generator],
        *,
        running_mw: Floats,
        response_mw: Floats,
        curtailable_mw: Floats,
        damping: Floats,
        converters: Sequence[Converters],
        armed: Sequence[tuple[float, Floats]],
    ) -> Self:
        """`running_mw`, the rating that is on, and `response_mw` have a column for each group.

        `armed` pairs each delay with the load that is dropped after it.
        """

        def columns(arrays: Sequence[Floats]) -> Floats:
            return np.array(arrays, float).reshape(len(arrays), len(damping)).T

        gain = np.array([gain_per_mw(group, limits) for group in groups], float)
        constants = np.array([group.inertia_constant_s for group in groups], float)
        governed = gain > 0
        return cls(
            limits=limits,
            machine_inertia=running_mw @ constants / limits.nominal_hz,
            damping=damping,
            ramp_mw=response_mw[:, ~governed].sum(axis=1) + curtailable_mw,
            gain=(running_mw * gain)[:, governed],
            governed_mw=response_mw[:, governed],
            governor_lag_s=np.array([governor_lag_s(g, limits) for g in groups], float)[governed],
            inertia=columns([each.inertia for each in converters]),
            fast_mw=columns([each.fast_mw for each in converters]),
            headroom_mw=columns([each.headroom_mw for each in converters]),
            inertia_lag_s=np.array([each.lag_s for each in converters], float),
            fast_s=np.array([each.fast_s or 1 for each in converters], float),
            armed_mw=columns([mw for _, mw in armed]),
            armed_delay_s=np.array([delay_s for delay_s, _ in armed], float),
        )

    def rows(self, chosen: NDArray[Any]) -> Self:
        """Some of the islandings."""
        by_row = (name for name in vars(self) if name != "limits" and not name.endswith("_s"))
        taken: dict[str, Any] = {name: _taken(getattr(self, name), chosen) for name in by_row}
        return replace(self, **taken)

    def held_mw(self, deviation_hz: ArrayLike) -> Floats:
        """What makes up the loss in the end, if frequency settles at this deviation."""
        hz = np.broadcast_to(deviation_hz, self.damping.shape)
        governors = np.minimum(self.gain * hz[:, None], self.governed_mw).sum(axis=1)
        fast = self.fast_mw.sum(axis=1) * np.minimum(hz / self.limits.full_response_hz, 1)
        firm = self.ramp_mw + self.armed_mw.sum(axis=1)
        return np.asarray(firm + governors + fast + self.damping * hz)

    @property
    def instant_inertia(self) -> Floats:
        """What acts with no lag."""
        return np.asarray(self.machine_inertia + self.inertia @ (self.inertia_lag_s == 0))

    @property
    def ceiling_mw(self) -> Floats:
        """The greatest loss that the steady state and the first instant allow."""
        per_inertia, steady = mw_per_inertia(self.limits), self.held_mw(self.limits.settled_hz)
        if not self.limits.load_damping_per_hz:
            spare = (1 - USABLE) * self.fast_mw.sum(axis=1) * called_share(self.limits)
            steady = steady - (spare - per_inertia * self.machine_inertia).clip(min=0)
        if not self.limits.rocof_window_s:
            return np.asarray(np.minimum(steady, per_inertia * self.instant_inertia))
        machines = INSTANT_ROCOFS * per_inertia * self.machine_inertia
        converters = np.minimum(
            INSTANT_ROCOFS * per_inertia * self.inertia.sum(axis=1),
            USABLE * (self.headroom_mw * (self.inertia > 0)).sum(axis=1),
        )
        return np.asarray(np.minimum(steady, machines + converters))


@dataclass(frozen=True)
class Excursion:
    """How far frequency goes. Each figure is a magnitude."""

    rocof_hz_per_s: Floats
    nadir_deviation_hz: Floats
    steady_deviation_hz: Floats


def simulate(lost: Floats, sources: Sources) -> Excursion:
    """The three figures that the limits apply to."""
    rocof, peak = _transient(lost, sources)
    if not sources.limits.rocof_window_s:
        rocof = np.maximum(rocof, lost / np.maximum(2 * sources.instant_inertia, _TINY))
    low, high = np.zeros_like(lost), np.full_like(lost, sources.limits.nominal_hz)
    for _ in range(45):
        middle = (low + high) / 2
        enough = sources.held_mw(middle) >= lost
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return Excursion(rocof, np.maximum(peak, low), low)


def usage(lost: Floats, sources: Sources) -> tuple[Floats, Floats]:
    """The transient's RoCoF and nadir, each over what a plan may use. `ceiling_mw` has the rest."""
    limits, (rocof, peak) = sources.limits, _transient(lost, sources)
    return (
        rocof / (USABLE * limits.max_rocof_hz_per_s),
        peak / (USABLE * limits.max_nadir_deviation_hz),
    )


def secure_loss(sources: Sources) -> Floats:
    """The greatest loss that keeps every limit, from below and to about 0.1%."""
    return _bracket(sources, sources.ceiling_mw[:, None] * _FIRST_TRIES, 1)[0]


def estimate_secure_loss(sources: Sources, guess_mw: Floats) -> Floats:
    """`secure_loss` by interpolation, which from a good guess takes a single integration."""
    ceiling = sources.ceiling_mw[:, None]
    near = np.minimum(np.minimum(guess_mw[:, None], ceiling) * _AROUND, ceiling)
    return _bracket(sources, np.hstack([near, ceiling]), _SMOOTH)[1]


def _bracket(sources: Sources, tried: Floats, spread: float) -> tuple[Floats, Floats]:
    """A loss that is secure, and an estimate of the greatest that is.

    A bracket is narrow enough once the use of the limits at its ends differs by less than `spread`.
    """
    low, high = np.zeros_like(sources.damping), sources.ceiling_mw
    open_, estimate = np.flatnonzero(high > _TINY), np.zeros_like(low)
    # An integration costs little more for several losses than for one, so each round tries many.
    tried, at_ends = tried[open_], np.full((2, len(low)), np.nan)
    for _ in range(12):
        if not len(open_):
            break
        many = sources.rows(np.repeat(open_, tried.shape[1]))
        used = np.max(usage(tried.ravel(), many), axis=0).reshape(tried.shape)
        # The first loss that fails bounds the answer, even if a greater one passes.
        passing = np.logical_and.accumulate(used <= 1, axis=1).sum(axis=1)
        for end, losses, at in ((0, low, passing - 1), (1, high, passing)):
            rows = np.flatnonzero((at >= 0) & (at < tried.shape[1]))
            losses[open_[rows]] = tried[rows, at[rows]]
            at_ends[end, open_[rows]] = used[rows, at[rows]]
        (below, above), width = at_ends[:, open_], (high - low)[open_]
        part = np.nan_to_num((1 - below) / (above - below), nan=0.5)
        smooth = above < spread * below
        estimate[open_] = low[open_] + smooth * part * width
        shares = np.hstack(
            [(part[:, None] + _NEAR).clip(0.002, 0.998), _ACROSS + 0 * part[:, None]]
        )
        tried = low[open_, None] + width[:, None] * np.sort(shares)
        wide = (width > 0.001 * high[open_]) & ~(below >= 0.999) & ~smooth
        open_, tried = open_[wide], tried[wide]
    return low, estimate


def _times(sources: Sources) -> Floats:
    """Short steps at first, then as long as the quickest control loop allows."""
    limits, delay_s = sources.limits, sources.limits.response_delay_s
    fast = sources.fast_mw.any(axis=0)
    falling_s = limits.max_nadir_deviation_hz / limits.max_rocof_hz_per_s
    ramp_s = [limits.response_time_s] if sources.ramp_mw.any() else []
    events = np.array([limits.rocof_window_s, delay_s, *sources.armed_delay_s, *ramp_s])
    lags = np.concatenate([sources.governor_lag_s, sources.inertia_lag_s])
    spans = np.concatenate([events, lags, sources.fast_s[fast], [falling_s]])
    end = delay_s + max(1.5 * spans.max(), 10 * lags.max(initial=0), 5 * min(falling_s, 10))

    mass = 2 * (sources.machine_inertia + sources.inertia.sum(axis=1)) + _TINY
    rate = sources.gain / mass[:, None]
    lagged = np.minimum(rate, np.sqrt(rate / (sources.governor_lag_s + _TINY)))
    direct = (sources.fast_mw.sum(axis=1) / limits.full_response_hz + sources.damping) / mass
    quickest = float((lagged.sum(axis=1) + 2 * direct).max(initial=0))
    longest = max(0.15 / (quickest + 0.3 / falling_s), 0.01, end / 5000)
    shortest = min(max(spans[spans > 0].min() / 12, 0.002), longest)
    times = [0.0]
    while times[-1] < end:
        times.append(times[-1] + min(max(times[-1] / 30, shortest), longest))
    instants = np.append(0, sources.armed_delay_s) + _INSTANT_S
    return np.unique(np.concatenate([times, events, instants]).round(9))


def _transient(lost: Floats, sources: Sources) -> tuple[Floats, Floats]:
    """The steepest slope and the greatest deviation, either way.

    Without a window, the slope is only that of the recovery: the first instant has a formula.
    """
    limits, times = sources.limits, _times(sources)
    delay_s, window_s = limits.response_delay_s, limits.rocof_window_s
    armed = sources.armed_mw.sum(axis=1)
    armed_mw = sources.armed_mw * np.minimum(lost / np.maximum(armed, _TINY), 1)[:, None]
    pull = lost / (2 * limits.max_nadir_deviation_hz)
    deviation = np.zeros((len(times), len(lost)))
    trend, steepest = np.zeros_like(lost), np.zeros_like(lost)
    governors, peak, peak_s = np.zeros_like(sources.gain), np.zeros_like(lost), np.zeros_like(lost)
    started_s = delay_s + max(
        [window_s, *sources.armed_delay_s, *sources.fast_s[sources.fast_mw.any(axis=0)]]
    )
    measured, share = np.zeros_like(sources.inertia), np.zeros_like(sources.inertia)

    going, figures = np.arange(len(lost)), np.zeros((2, len(lost)))

    def at(time: float, now: int) -> Floats:
        if time >= times[now]:
            return np.asarray(deviation[now] + trend * (time - times[now]))
        before = max(int(np.searchsorted(times, time, "right")) - 1, 0)
        part = max(time - times[before], 0) / (times[before + 1] - times[before])
        return np.asarray((1 - part) * deviation[before] + part * deviation[before + 1])

    for now, step in enumerate(np.diff(times)):
        middle, x = times[now] + step / 2, deviation[now]
        asked = np.minimum(sources.gain * at(middle - delay_s, now)[:, None], sources.governed_mw)
        lags = step / (sources.governor_lag_s + _TINY)
        governed = (asked - (asked - governors) * (-np.expm1(-lags) / lags)).sum(axis=1)
        governors = asked - (asked - governors) * np.exp(-lags)

        called = (at(times[now + 1] - delay_s, now) / limits.full_response_hz).clip(0, 1)
        move = (called[:, None] - share).clip(-step / sources.fast_s, step / sources.fast_s)
        fast, share = sources.fast_mw * (share + move / 2), share + move

        need = lost - governed - armed_mw @ (sources.armed_delay_s < middle) - sources.damping * x
        ramped = sources.ramp_mw * min(max(middle - delay_s, 0) / limits.response_time_s, 1)
        # Past the turning point, a ramp backs off and brings frequency home.
        need -= (need - fast.sum(axis=1) + pull * x).clip(0, ramped)

        # Inertia's lag is taken backwards in time, which holds even with no machine running.
        fresh = step / (sources.inertia_lag_s + step)
        offset = 2 * sources.inertia * (1 - fresh) * measured + fast
        mass, acting = 2 * sources.machine_inertia, 2 * sources.inertia * fresh
        # Damping is taken at mid-step, or nearer the end where it outweighs the inertia.
        lasts, held = step > 1.5 * _INSTANT_S, mass + acting.sum(axis=1)
        relief = lasts * sources.damping * step
        mass = mass + relief * (1 - held / (2 * (held + relief) + _TINY))
        rate = _balance(need, mass, offset, acting, sources.headroom_mw)
        measured += fresh * (rate[:, None] - measured)
        deviation[now + 1] = x + step * rate
        if window_s:
            slope = np.abs(deviation[now + 1] - at(times[now + 1] - window_s, now + 1)) / window_s
        steepest = np.maximum(steepest, slope if window_s else -rate)
        if not lasts:  # A jump says nothing of where frequency is heading.
            continue
        trend, size = rate, np.abs(deviation[now + 1])
        peak_s[size > 1.00001 * peak], peak = middle, np.maximum(peak, size)
        # By then a swing has come back and gone again, and the next is smaller.
        settled = (middle > started_s + 6 * peak_s) | (
            peak > _HOPELESS * limits.max_nadir_deviation_hz
        )
        if settled.all():
            break
        if settled.sum() > max(_MANY, len(going) / 3):
            figures[:, going] = steepest, np.abs(deviation[: now + 2]).max(axis=0)
            rest = ~settled
            going, sources, deviation = going[rest], sources.rows(rest), deviation.compress(rest, 1)
            lost, armed_mw, pull, trend, steepest, peak, peak_s, governors, measured, share = (
                _taken(own, rest)
                for own in (
                    *(lost, armed_mw, pull, trend, steepest, peak, peak_s),
                    *(governors, measured, share),
                )
            )
    figures[:, going] = steepest, np.abs(deviation).max(axis=0)
    return figures[0], figures[1]


def _taken(by_row: Floats, chosen: NDArray[Any]) -> Floats:
    """Stored by column, since sums over the few columns are then several times quicker."""
    return np.asfortranarray(by_row[chosen])


def _balance(need: Floats, mass: Floats, offset: Floats, slope: Floats, most: Floats) -> Floats:
    """The rate at which `mass * rate + sum(min(offset + slope * rate, most))` meets the need."""
    full = np.zeros_like(offset, bool)
    while True:
        left = need - np.where(full, most, offset).sum(axis=1)
        rate: Floats = (left / (mass + (slope * ~full).sum(axis=1) + _TINY)).clip(-1e6, 1e6)
        more = ~full & (offset + slope * rate[:, None] > most)
        if not more.any():
            return rate
        full |= more
