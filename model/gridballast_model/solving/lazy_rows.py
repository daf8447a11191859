"""Rows that are left out until a solution comes near them.

Most of the planes that stand in for a cone are far from any good solution, and most sites never
export enough for over-frequency to matter. Leaving rows out keeps a bound valid.
"""

import numpy as np
from xarray import DataArray

from gridballast_model.formulation.algebra import evaluate
from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.model import Constraint
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.solving.one_day import in_every_scenario
from gridballast_model.solving.problem import Problem

_SPARSE = 4  # of each cone's planes, one in so many is kept wherever the cone matters at all
_NEAR = 0.004  # of the size of a row's terms
_BROKEN = 1e-4
_NOISE_MW = 1e-6


class LazyRows:
    """Which of a model's rows are left out."""

    def __init__(self, built: Formulation | Relaxation, problem: Problem) -> None:
        self._problem, self._size, self._case = problem, abs(problem.matrix), built.system.case
        islandings = built.system.islandings
        offers = built.offers if isinstance(built, Relaxation) else []
        cones = [(each.nadir, each.support.direction) for each in islandings]
        cones += [(offer.planes, offer.direction) for offer in offers]
        # One more entry, for the rows that are masked.
        self._out = np.zeros(len(problem.row_labels) + 1, bool)
        self._cones: list[DataArray] = []
        for planes, way in cones:
            if planes is not None:
                self._cones.append(self._rows(planes).transpose(..., "plane"))
                self._out[self._cones[-1].values] = True
                self._out[self._cones[-1].values[..., ::-_SPARSE]] = not way.falling
        self._rising = [
            (each.support.lost, self._rows(limit).transpose("scenario", "time"))
            for each in islandings
            for limit in (each.rocof, each.steady, each.first_instant, each.stability)
            if limit is not None and not each.support.direction.falling and offers
        ]
        for _, rows in self._rising:
            self._out[rows.values] = True

    def _rows(self, constraint: Constraint) -> DataArray:
        return DataArray(self._problem.rows_of(constraint), dims=constraint.labels.dims)

    def _families(self) -> list[DataArray]:
        return [*self._cones, *(rows for _, rows in self._rising)]

    def learn_from(self, mean: "LazyRows") -> None:
        """Take in the rows that the mean day has."""
        for rows, known in zip(self._families(), mean._families(), strict=True):
            out = in_every_scenario(known.copy(data=mean._out[known.values]), self._case)
            self._out[rows.values] &= out.values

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
        broken = self._out & (room < -_BROKEN)
        for lost, limits in self._rising:
            exports = evaluate(lost.broadcast(self._case.point_sizes), values).values > _NOISE_MW
            self._out[limits.values[exports]] = False
            # Where nothing is lost, the solution had only no cause to keep the row.
            broken[limits.values[~exports]] = False
        for rows in (cone.values for cone in self._cones):
            tightest = room[rows].min(axis=-1, keepdims=True)
            binding = tightest < _NEAR
            self._out[rows[binding & (room[rows] < tightest + _NEAR)]] = False
            self._out[rows[binding[..., 0]][:, ::-_SPARSE]] = False
        return bool(broken.any())
