"""Keeping the MILP's picture of real dynamics in step with the integrator.

The greatest secure loss doubles when every source does, and is nearly concave in them. So its
tangents pass through the origin, and one that is found at any operating point serves at all.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from xarray import DataArray

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, evaluate, widened
from gridballast_model.formulation.linearisation import Block
from gridballast_model.formulation.sparse import Floats, Indices, matrix, picking
from gridballast_model.formulation.support import Support
from gridballast_model.rules.dynamics import estimate_secure_loss, usage
from gridballast_model.solving.one_day import in_every_scenario

_INSIDE = 0.996  # of the true limit, so that a few rounds of planes are enough
_TRUE = 0.99  # of the true limit: a plane over this may be taken up at another point
_TOO_TIGHT = 0.97  # of the true limit: a plane under this belongs to another mix of sources
_TIGHTER = 0.95
_MOST_DROPS = 5  # at one point, so that dropping and adding planes comes to an end
_MOST_TANGENTS = 60  # in one round
_NOISE_MW = 2e-7


@dataclass(frozen=True)
class PlaneRows:
    """The planes in force: each one's operating point, and the limit that it stands for."""

    point: Indices
    plane: Indices
    is_rocof: NDArray[np.bool_]


class Transients:
    """Planes under the greatest secure loss in one direction, and the points that each holds at."""

    def __init__(self, support: Support) -> None:
        case = support.case
        points = len(support.lost.constant)
        self._planes = np.zeros((0, len(support.amounts)))
        self._is_rocof = np.zeros(0, bool)
        self._active = np.zeros((points, 0), bool)
        self._drops, self._steps = np.zeros(points, int), case.steps
        self._trusted, self._secure = np.ones(points), np.zeros(points)
        self._integrated = np.full((points, len(support.amounts)), np.nan)
        grid = case.request.microgrid.grid
        peak = case.loads["demand_mw"].values.sum(axis=0).max()
        self._spare_mw = 0.1 * max(peak, min(max(grid.max_import_mw, grid.max_export_mw), 1))
        self._reward = 1e-5 * max(case.deferred_price, 1) * case.step_h

    @property
    def rows(self) -> PlaneRows:
        """In the order of the block's rows."""
        point, plane = np.nonzero(self._active)
        return PlaneRows(point, plane, self._is_rocof[plane])

    def block(self, support: Support, extra_mw: Floats, *, for_bound: bool) -> Block:
        """`lost + extra + spare <= plane`.

        A trace of reward on `spare` makes the solver take whatever support is free. Otherwise it
        would sit on the planes where nothing binds, and each round would find it just outside.
        """
        rows, points = self.rows, len(self._active)
        parts = [support.lost.broadcast(support.case.point_sizes), *support.amounts]
        width = max(part.terms.shape[1] for part in parts)
        slopes = np.column_stack([np.ones(len(rows.point)), -self._planes[rows.plane]])
        columns = rows.point[:, None] + points * np.arange(len(parts))
        shape = (len(rows.point), points * len(parts))
        weights = matrix(np.arange(len(slopes))[:, None], columns, shape, slopes)
        return Block(
            cost=np.full(points, -self._reward),
            upper=np.full(points, 0 if for_bound else self._spare_mw),
            on_model=csr_array(weights @ vstack([widened(part.terms, width) for part in parts])),
            on_block=picking(rows.point, points),
            row_lower=np.full(len(slopes), -np.inf),
            row_upper=-extra_mw[rows.point] - weights @ np.concatenate([p.constant for p in parts]),
        )

    def relinearise(
        self, support: Support, extra_mw: Floats, values: Floats, tolerance: float
    ) -> bool:
        """Add planes near a solution; true if it is secure, to a tolerance, and not held back."""

        def read(amount: Expression) -> Floats:
            at_points = evaluate(amount.broadcast(support.case.point_sizes), values)
            return np.asarray(at_points.values.ravel().clip(min=0))

        lost = read(support.lost) + extra_mw
        amounts = np.column_stack([*map(read, support.amounts)])
        sources, trading = support.sources(amounts), lost > _NOISE_MW
        # From one round to the next, most points keep their sources.
        moved = trading & ~np.isclose(amounts, self._integrated, rtol=1e-9, atol=1e-12).all(axis=1)
        self._integrated[moved] = amounts[moved]
        heights = amounts @ self._planes.T
        guess = np.where(self._active, heights, np.inf).min(axis=1, initial=np.inf)
        self._secure[moved] = estimate_secure_loss(sources.rows(moved), guess[moved])
        secure = trading * self._secure * self._trusted
        transient = (lost > _NOISE_MW) & (secure < sources.ceiling_mw)
        broken = transient & (lost > secure * (1 + tolerance) + _NOISE_MW)

        holding = self._active & (heights < _TOO_TIGHT * secure[:, None])
        holding &= (heights < 1.001 * lost[:, None]) & (self._drops < _MOST_DROPS)[:, None]
        self._active &= ~holding
        self._drops += holding.any(axis=1)
        if not broken.any() and not holding.any():
            return True

        near = transient & (lost > 0.9 * secure)
        nearest = np.where(heights >= _TRUE * secure[:, None], heights, np.inf)
        error = np.where(near, nearest.min(axis=1, initial=np.inf) - 0.999 * secure, 0)
        ranked = np.lexsort((-error / lost.clip(_NOISE_MW), ~broken))
        lacking = ranked[error[ranked] > 0]
        chosen = lacking[:: len(lacking) // _MOST_TANGENTS + 1]
        self._add_tangents(support, chosen, amounts[chosen], lost[chosen], secure[chosen])
        # A new plane moves its point, so at the last those that have room are left as they are.
        self._share_planes(amounts, secure * (tolerance > 0 or near | holding.any(axis=1)))
        return False

    def learn_from(self, mean: "Transients", case: Case) -> None:
        """Before any round: take the mean day's planes, each in its own slots."""
        active = mean._active.reshape(len(mean._drops) // self._steps, self._steps, -1)
        every = in_every_scenario(DataArray(active, dims=("scenario", "time", "plane")), case)
        self._active = every.values.reshape(len(self._drops), len(mean._planes)).copy()
        self._planes, self._is_rocof = mean._planes, mean._is_rocof

    def tighten(self, slot: int) -> None:
        """Keep further inside the limits in a slot that the verifier has failed."""
        self._trusted[slot :: self._steps] *= _TIGHTER

    def _add_tangents(
        self, support: Support, points: Indices, amounts: Floats, lost: Floats, secure: Floats
    ) -> None:
        if not len(points):
            return
        # A source that is absent has no slope of its own: a unit needs both rating and headroom.
        count, groups = amounts.shape[1], support.running.sizes["generator"]
        typical = lost[:, None] * np.where(np.arange(count) < groups, 10, 1)
        inside = np.maximum(amounts, 1e-3 * typical)
        limit = estimate_secure_loss(support.sources(inside), 1.01 * secure.clip(0.1 * lost))
        steps = 1e-4 * typical[:, None] * np.eye(count + 1, count, -1)
        nudged = (inside[:, None] + steps).reshape(-1, count)
        both = usage(np.repeat(limit, count + 1), support.sources(nudged))
        rocof, nadir = (used.reshape(len(points), count + 1) for used in both)
        is_rocof = rocof[:, 0] > nadir[:, 0]
        used = np.where(is_rocof[:, None], rocof, nadir)
        slopes = (used[:, :1] - used[:, 1:]) / (1e-4 * typical)
        slopes[np.abs(slopes * typical) < 1e-6] = 0
        along_ray = (slopes * inside).sum(axis=1)
        # Where the integrator gives no slope to follow, the loss is held to the inertia instead.
        flat = along_ray <= 1e-9
        slopes[flat] = support.inertia_weights
        planes = slopes * (limit / (slopes * inside).sum(axis=1).clip(1e-12))[:, None]
        height = (planes * amounts).sum(axis=1).clip(1e-12)
        # Far from the point, the plane as it is makes headway. Near it, it must pass through it.
        through = (secure > 0.9 * height) | (lost <= height)
        planes *= _INSIDE * np.where(through, np.minimum(secure / height, 1), 1)[:, None]

        own = np.zeros((len(self._active), len(points)), bool)
        own[points, np.arange(len(points))] = True
        self._active = np.hstack([self._active, own])
        self._planes = np.vstack([self._planes, planes])
        self._is_rocof = np.append(self._is_rocof, is_rocof)

    def _share_planes(self, amounts: Floats, secure: Floats) -> None:
        """Give each point the tightest plane of each limit that is true where the point is now."""
        heights = amounts @ self._planes.T
        true = heights >= _TRUE * secure[:, None]
        for kind in (self._is_rocof, ~self._is_rocof):
            fitting = np.where(true & kind, heights, np.inf)
            points = np.flatnonzero(np.isfinite(fitting).any(axis=1) & (secure > 0))
            if len(points):
                self._active[points, fitting[points].argmin(axis=1)] = True
