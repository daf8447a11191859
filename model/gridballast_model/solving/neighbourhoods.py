"""Better commitments, from MILPs in which most of a solution is held as it is."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.solving.problem import Outcome, Problem, SolveOptions, labels
from gridballast_model.solving.state import SearchState

_TRACE = 1e-6
_LEVEL = 0.05  # of a unit: an LP that moves less than this from slot to slot has not moved
_NODES = 100
_MOST_RUNS = 40  # choices, past which so few nodes find nothing
_GAP_SHARE = 0.1
_WORTHWHILE = 0.02  # of the gap
_TIME_SHARE = 0.4


def _options(state: SearchState, start: Floats | None = None) -> SolveOptions:
    gap = max(_GAP_SHARE * state.request.options.solver.gap, 1e-4)
    return SolveOptions(gap=gap, nodes=_NODES, start=start, lean=True)


def _units(built: Formulation | Relaxation) -> Indices:
    """The commitment's columns, with the slots along the last axis."""
    return labels(built.system.generation.counted).reshape(-1, built.system.case.steps)


def _unswitched(problem: Problem, units: Indices, where: NDArray[np.bool_]) -> Problem:
    """With no start or stop between these slots and the next."""
    where = np.broadcast_to(where, units[:, 1:].shape)
    return problem.tied(units[:, :-1][where], units[:, 1:][where])


def round_units(
    state: SearchState, built: Formulation | Relaxation, problem: Problem, values: Floats
) -> Outcome:
    """A solution whose units are the whole numbers beside an LP's.

    An LP runs the same fraction of a unit for hours. Each such stretch is first rounded as one, so
    that a few nodes cover the choices that matter, and then slot by slot. The vehicles are held as
    they are in the LP if they can be, which is several times quicker.
    """
    units = _units(built)
    low, high = np.floor(values[units] + _TRACE), np.ceil(values[units] - _TRACE)
    near = problem.relaxed(built.vehicle_columns).bounded(units.ravel(), low.ravel(), high.ravel())
    level = (np.abs(np.diff(values[units])) < _LEVEL) & (np.diff(low) == 0) & (np.diff(high) == 0)
    level &= (low < high)[:, 1:]
    held, tied = near.held(built.vehicle_columns, values), Outcome("stopped")
    if level.any():
        tied = state.solve(_unswitched(held, units, level), _options(state), _TIME_SHARE)
    if tied.objective < state.promising:
        return tied
    found = state.solve(held, _options(state, tied.values), _TIME_SHARE)
    if found.values is None and tied.values is None:
        return state.solve(near, _options(state), _TIME_SHARE)
    return min(found, tied, key=lambda outcome: outcome.objective)


class Neighbourhoods:
    """Chooses a model's units again, and never the same ones twice in the same setting."""

    def __init__(self, state: SearchState, built: Formulation | Relaxation) -> None:
        self._state, self.built, self._units = state, built, _units(built)
        self._tried: set[Hashable] = set()

    def improve(
        self, problem: Problem, values: Floats, length: int, enough: Callable[[float], bool]
    ) -> Outcome | None:
        """One pass, in windows of this many slots. None unless it gains something worthwhile.

        It ends early once the gain so far is `enough`.
        """
        state = self._state
        state.check_progress()
        if state.must_plan:
            return None
        best = first = self._refitted(problem, values)
        tolerance = state.objective - state.cutoff
        for name, slots, around in self._choices(problem, length):
            if best.values is None or state.must_plan or enough(first.objective - best.objective):
                break  # What has been gained so far is still made a plan.
            if self._setting(name, slots, best.values) in self._tried:
                continue
            if (near := around(best.values)) is not None:
                found = state.solve(near, _options(state, best.values), _TIME_SHARE)
                if best.objective - found.objective > _GAP_SHARE * tolerance:
                    state.restart_stall_clock()
                best = min(best, found, key=lambda outcome: outcome.objective)
            assert best.values is not None
            self._tried.add(self._setting(name, slots, best.values))
        return best if best.objective < first.objective - _WORTHWHILE * tolerance else None

    def _refitted(self, problem: Problem, values: Floats) -> Outcome:
        """With as little changed as may be, since rows may have been added or have moved."""
        integers = np.flatnonzero(problem.integer)
        own = min(len(self.built.system.model.slots), len(problem.cost), len(values))
        for held in (np.arange(own), self.built.vehicle_columns, integers):
            outcome = self._state.solve(problem.held(np.union1d(held, integers), values))
            if outcome.values is not None:
                break
        return outcome

    def _setting(self, name: Hashable, slots: slice, values: Floats) -> Hashable:
        return name, values[self._units[:, slots]].round().astype(int).tobytes()

    def _choices(
        self, problem: Problem, length: int
    ) -> Iterator[tuple[Hashable, slice, Callable[[Floats], Problem | None]]]:
        """Each with a name, the slots whose units bear on it, and its problem around a solution."""
        system, steps = self.built.system, self._units.shape[1]
        yield "runs", slice(None), partial(self._by_runs, problem)
        slots, _ = problem.slots(system.model.slots)
        # Starts and the like must follow the units for a while after the window.
        follows = np.zeros(len(slots), bool)
        follows[labels(system.generation.starts)] = True
        for begin in range(0, max(steps - length // 2, 1), max(length // 2, 1)):
            held = np.flatnonzero(((slots < begin) | (slots >= begin + length)) & ~follows)
            near = slice(max(begin - 1, 0), begin + length + 1)
            yield (begin, length), near, partial(problem.held, held)

    def _by_runs(self, problem: Problem, values: Floats) -> Problem | None:
        """Any unit may take another's place from one switch to another, however far apart."""
        steady = np.abs(np.diff(values[self._units])).max(axis=0, initial=0) < 0.5
        if len(self._units) * (1 + (~steady).sum()) > _MOST_RUNS:
            return None
        return _unswitched(problem.held(self.built.vehicle_columns, values), self._units, steady)
