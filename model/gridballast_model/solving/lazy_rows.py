"""Rows that are left out until a solution comes near them.

Most of the planes that stand in for a cone are far from any good solution, and most sites never
export enough for over-frequency to matter. Leaving rows out keeps a bound valid.
"""

import numpy as np

from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.problem import Problem

_SPARSE = 4  # of each cone's planes, one in so many is kept wherever the cone matters at all
_NEAR = 0.004  # of the size of a row's terms
_BROKEN = 1e-4


class LazyRows:
    """Which of a model's rows are left out."""

    def __init__(self, built: Formulation | Relaxation, problem: Problem) -> None:
        self._problem, self._size = problem, abs(problem.matrix)
        islandings = built.system.islandings
        offers = built.offers if isinstance(built, Relaxation) else []
        cones = [(each.nadir, each.support.direction) for each in islandings]
        cones += [(offer.planes, offer.direction) for offer in offers]
        # One more entry, for the rows that are masked.
        self._out = np.zeros(len(problem.row_labels) + 1, bool)
        self._cones = []
        for planes, way in cones:
            if planes is not None:
                rows = planes.labels.copy(data=problem.rows_of(planes))
                self._cones.append(rows.transpose(..., "plane").values)
                self._out[rows.values] = True
                self._out[self._cones[-1][..., ::-_SPARSE]] = not way.falling

    def leave_out(self, problem: Problem) -> Problem:
        """From the model's problem, to which rows may have been added."""
        return problem.without_rows(np.flatnonzero(self._out[:-1]))

    def take_in(self, values: Floats) -> bool:
        """Add the rows that a solution is near; true if it broke any."""
        problem, values = self._problem, values[: len(self._problem.cost)]
        level = problem.matrix @ values
        slack = np.minimum(problem.row_upper - level, level - problem.row_lower)
        size = self._size @ np.abs(values)
        room = np.append(np.where(size > 1e-9, slack / size.clip(min=1e-9), np.inf), np.inf)
        broken = bool((self._out & (room < -_BROKEN)).any())
        for rows in self._cones:
            tightest = room[rows].min(axis=-1, keepdims=True)
            binding = tightest < _NEAR
            self._out[rows[binding & (room[rows] < tightest + _NEAR)]] = False
            self._out[rows[binding[..., 0]][:, ::-_SPARSE]] = False
        return broken
