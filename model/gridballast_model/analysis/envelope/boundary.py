"""Finding the edge of what is secure, for many slots at once.

At one total output, security in each direction only worsens as more would be lost. That gives the
corners of the secure region, and their net loads become the points of the curve. The region is
nearly convex, so chords lie inside it; the verifier's integration checks each all the same.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gridballast_model.analysis.envelope.setup import NOISE_MW, Setup
from gridballast_model.analysis.envelope.transients import (
    Transient,
    planner_passes,
    verifier_passes,
)
from gridballast_model.rules.headroom import OVER, UNDER, Direction
from gridballast_model.verification.ledger import Flags, Floats, Ints

_OUTPUT_LEVELS = 13
_EXACT, _INTEGRATED = 1e-14, 1e-3  # of the range that is searched
_ROWS_A_CALL = 600
_INSETS = (3e-4, 2e-3, 6e-3, 0.02, 0.04, 0.08, 0.15, 0.3)  # of the range of trade, tried in turn


@dataclass(frozen=True)
class Band:
    """The least and the greatest secure trade at each of one slot's net loads."""

    net_load: Floats
    low: Floats
    high: Floats


def secure_bands(setup: Setup, slots: Ints, wanted: Floats) -> Iterator[tuple[int, Band]]:
    """For each slot that has one. `wanted`, by slot, has net loads that should be points."""
    _add_island_rules(setup, slots)
    slot, net_load, trade = _inner_points(setup, slots, wanted)
    found = ~np.isnan(trade)
    low, high = np.full((2, len(slot)), np.nan)
    least, most = setup.trade_range(slot[found], net_load[found])
    for edge, end in ((low, least), (high, most)):
        edge[found] = trade[found]
        for way in (UNDER, OVER):  # Each draws the end in as far as it needs.
            end = _furthest(setup, way, slot[found], net_load[found], trade[found], end, slope=0)
        edge[found] = end
    band = Band(net_load, low, high)
    _avoid_notches(setup, slot, band)
    runs = np.split(np.arange(len(slot)), np.flatnonzero(~_draw_in(setup, slot, band)) + 1)
    alone = np.array([run[0] for run in runs if len(run) == 1 and found[run[0]]], np.int64)
    found[alone] = ~_failures(setup, slot, band, alone, alone).any(axis=0)
    runs.sort(key=lambda run: np.ptp(net_load[run]))
    best = {int(slot[run[0]]): run for run in runs if found[run[0]]}
    for index, run in best.items():
        yield index, Band(net_load[run], low[run], high[run])


def _add_island_rules(setup: Setup, slots: Ints) -> None:
    """On a network with real dynamics, over the trades that would be secure without them."""
    if setup.microgrid.network is None or setup.is_ideal:
        return
    # The power flow's library is slow to load.
    from gridballast_model.analysis.envelope.island import IslandTable

    owner, _, low, high = _corners(setup, slots)
    least, most = setup.trade.copy(), setup.trade.copy()
    np.minimum.at(least, owner, low)
    np.maximum.at(most, owner, high)
    setup.island = IslandTable.of(setup, setup.microgrid.network, least, most)


def _furthest(
    setup: Setup,
    way: Direction,
    slots: Ints,
    net_load: Floats,
    start: Floats,
    end: Floats,
    *,
    slope: float,
) -> Floats:
    """The trade nearest to `end` that holds, from one that does. Net load follows by `slope`."""

    def holds(transient: Transient | None) -> Callable[[Ints, Floats], Flags]:
        return lambda at, trade: setup.holds(
            way, slots[at], net_load[at] + slope * (trade - start[at]), trade, transient
        )

    end = _search(holds(None), start, end, _EXACT)
    return end if setup.is_ideal else _search(holds(planner_passes), start, end, _INTEGRATED)


def _search(
    holds: Callable[[Ints, Floats], Flags], good: Floats, end: Floats, precision: float
) -> Floats:
    """Bisection, with more cuts a round where rows are few, since a call costs as much as many."""
    # Most points reach the end, or are at the edge already.
    every, first = np.arange(len(good)), good + precision * (end - good)
    reaches, moves = np.split(holds(np.tile(every, 2), np.concatenate([end, first])), 2)
    good, at = np.where(reaches, end, good), every[moves & ~reaches]
    cuts, share = int(np.clip(_ROWS_A_CALL // (len(at) + 1), 1, 31)), 1.0
    span = (end - good)[at]
    while len(at) and share > precision:
        share /= cuts + 1
        tried = good[at, None] + share * span[:, None] * np.arange(1, cuts + 1)
        passed = holds(at.repeat(cuts), tried.ravel()).reshape(tried.shape)
        good[at] += share * span * passed.cumprod(axis=1).sum(axis=1)
    return good


def _corners(setup: Setup, slots: Ints) -> tuple[Ints, Floats, Floats, Floats]:
    """At several total outputs: the slot, the net load with no trade, and the range of trade."""
    levels = [
        np.union1d(totals, np.linspace(totals[0], totals[-1], _OUTPUT_LEVELS))
        for totals in setup.sharing.totals[slots]
    ]
    slot = np.repeat(slots, [len(each) for each in levels])
    balanced = np.concatenate(levels) - setup.fixed_mw[slot]
    ends = []
    limits = -setup.max_export_mw[slot], setup.max_import_mw[slot]
    for way, sign, end in zip((OVER, UNDER), (-1, 1), limits, strict=True):
        harmless = -sign * setup.converted[way].margin_mw[slot]
        ends.append(_furthest(setup, way, slot, balanced + harmless, harmless, end, slope=1))
    low, high = ends
    open_ = low <= high
    return slot[open_], balanced[open_], low[open_], high[open_]


def _inner_points(setup: Setup, slots: Ints, wanted: Floats) -> tuple[Ints, Floats, Floats]:
    """The slot and net load of each point, in order, with a secure trade there or else NaN."""
    owner, balanced, low, high = _corners(setup, slots)
    rows = []
    for slot in slots:
        own, points, guesses = owner == slot, [], []
        for trade in (low[own], high[own]) if own.any() else ():
            order = np.argsort(balanced[own] + trade, kind="stable")
            net_load, trade = (balanced[own] + trade)[order], trade[order]
            bends = np.convolve(np.diff(trade, prepend=np.inf, append=np.inf) != 0, [1, 1], "valid")
            points.append(net_load[bends > 0])
            guesses.append((net_load, trade))
        corners = np.concatenate([*points, setup.net_load[[slot]]])
        others = np.concatenate([wanted[slot], setup.floor.corners(slot)])
        at = np.union1d(corners, others[(corners.min() < others) & (others < corners.max())])
        at = at[np.diff(at, prepend=-np.inf) > NOISE_MW]
        planned = np.full(len(at), setup.trade[slot])
        under, over = [np.interp(at, *guess) for guess in guesses] or (planned, planned)
        # A guess at the edge may fail by the integrator's rounding, so those within are tried too.
        within = [over + share * (under - over) for share in (0, 1, 0.01, 0.5)]
        rows.append(np.array([np.full(len(at), slot), at, *within, planned]))
    slot_of, net_load, *tried = np.hstack(rows)
    slot_of, trade = slot_of.astype(np.int64), np.full(len(net_load), np.nan)
    for guess in tried:
        at = np.flatnonzero(np.isnan(trade))
        possible = guess[at].clip(*setup.trade_range(slot_of[at], net_load[at]))
        secure = setup.is_secure(slot_of[at], net_load[at], possible, planner_passes)
        trade[at[secure]] = possible[secure]
    return slot_of, net_load, trade


def _avoid_notches(setup: Setup, slot: Ints, band: Band) -> None:
    """Armed load can split a band in two, of which one part is kept.

    Where arming begins, more import is safer than less. Where all is armed, dropping it can swing
    frequency back too fast, though more import would not.
    """
    notches = setup.arming_range(slot, band.net_load)
    for notch, moved, kept in zip(
        notches, (band.low, band.high), (band.high, band.low), strict=True
    ):
        at = np.flatnonzero((band.low < notch) & (notch < band.high))
        at = at[~setup.holds(UNDER, slot[at], band.net_load[at], notch[at], planner_passes)]
        moved[at] = _furthest(
            setup, UNDER, slot[at], band.net_load[at], kept[at], notch[at], slope=0
        )


def _failures(setup: Setup, slot: Ints, band: Band, first: Ints, last: Ints) -> Flags:
    """From each `first` point to its `last`: whether the low side, the high, or any fails."""
    evenly = np.linspace(0, 1, 17 if setup.is_ideal else 4)[:, None].repeat(len(first), axis=1)
    unarmed = setup.unarmed_mw[slot[first]]
    with np.errstate(all="ignore"):  # Also where each edge passes the start of arming.
        passing = [(v[first] - unarmed) / (v[first] - v[last]) for v in (band.low, band.high)]
    along = np.vstack([evenly, np.nan_to_num(passing).clip(0, 1)])
    net_load, low, high = (
        (1 - along) * v[first] + along * v[last] for v in (band.net_load, band.low, band.high)
    )
    slots = np.broadcast_to(slot[first], along.shape)
    begins, full = (
        v.reshape(along.shape) for v in setup.arming_range(slots.ravel(), net_load.ravel())
    )
    # A notch that lies outside the band is not sampled: its own side's edge stands in.
    begins = np.where((low < begins) & (begins < high), begins, low)
    full = np.where((low < full) & (full < high), full, high)
    trades = np.array([low, begins, (low + high) / 2, full, high])
    samples = np.stack(np.broadcast_arrays(slots, net_load, trades)).reshape(3, -1)
    (owners, loads, distinct), place = np.unique(samples, axis=1, return_inverse=True)
    secure = setup.is_secure(owners.astype(np.int64), loads, distinct, verifier_passes)
    failed = ~secure[place].reshape(trades.shape)
    return np.array([side.any(axis=(0, 1)) for side in (failed[:2], failed[3:], failed)])


def _draw_in(setup: Setup, slot: Ints, band: Band) -> Flags:
    """Narrow the band until the verifier passes it. True where it does up to the next point."""
    joined = (np.diff(slot) == 0) & ~np.isnan(np.diff(band.low))
    at = np.flatnonzero(joined)
    for inset in (*(_INSETS if setup.is_ideal else _INSETS[1:]), None):
        failed = _failures(setup, slot, band, at, at + 1)
        chords = at[failed.any(axis=0)]
        if inset is None or not len(chords):
            joined[chords] = False
            break
        for edge, sign, own in ((band.low, 1, at[failed[0]]), (band.high, -1, at[failed[1]])):
            ends = np.union1d(own, own + 1)
            edge[ends] += sign * inset * (band.high - band.low)[ends]
            if inset == _INSETS[-1]:  # The edge jumps, so the chord takes its worse end's level.
                level = sign * np.maximum(sign * edge[own], sign * edge[own + 1])
                for end in (own, own + 1):
                    edge[end] = level.clip(band.low[end], band.high[end])
        # A band ends in a tip, which has no width to give, and so retreats along its chord.
        before, after = np.append(False, joined)[chords], np.append(joined, False)[chords + 1]
        for tips, inward in ((chords[~before], 1), (chords[~after] + 1, -1)):
            for values in (band.net_load, band.low, band.high):
                values[tips] += inset * (values[tips + inward] - values[tips])
        at = np.intersect1d([chords - 1, chords, chords + 1], np.flatnonzero(joined))
    return np.asarray(joined)
