"""AC losses and limits as rows, expanded about the last AC power flow.

These rows change with every round of the power flow, so they are a block that is appended to the
built model's matrix and not part of the linopy model.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from gridballast.model.formulation.algebra import Floats, Indices, matrix
from gridballast.model.formulation.network import Ports

_DIRECTIONS = 5  # of the losses' curvature that are kept; leaving out the rest understates losses
_TANGENTS = np.array(
    [0.02, 0.06, 0.15, 0.4, 1.0]
)  # as shares of the power that the network carries


@dataclass(frozen=True)
class Block:
    """Rows over a model's columns and new, non-negative ones."""

    cost: Floats
    upper: Floats
    on_model: csr_array
    on_block: csr_array
    row_lower: Floats
    row_upper: Floats


@dataclass(frozen=True)
class LimitRows:
    """`slopes @ injection <= room`, each for one limit at one operating point."""

    point: Indices
    limit: Indices
    slopes: Floats
    room: Floats

    def only(self, keep: NDArray[np.bool_]) -> "LimitRows":
        """Some of the rows."""
        return LimitRows(self.point[keep], self.limit[keep], self.slopes[keep], self.room[keep])

    def __add__(self, other: "LimitRows") -> "LimitRows":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return LimitRows(*(np.concatenate(pair) for pair in pairs))


@dataclass(frozen=True)
class Expansion:
    """The AC power flow near given injections. Arrays have one row for each operating point."""

    injection: Floats
    losses: Floats
    loss_slopes: Floats
    loss_curvature: Floats
    limits: LimitRows
    scale_mw: float


def curved(ports: Ports, near: Expansion, waste_price: Floats) -> Block:
    """Losses to second order, by tangents along their steepest directions.

    The solver could claim more losses than the tangents ask for. Where burning power would pay,
    `waste_price` takes the gain away.
    """
    steepness, directions = np.linalg.eigh(near.loss_curvature)
    steepness = steepness[:, -_DIRECTIONS:].clip(min=0)
    directions = directions[:, :, -_DIRECTIONS:].transpose(0, 2, 1)
    touching = np.concatenate([[0], _TANGENTS]) * near.scale_mw
    corners = np.concatenate([[0], (touching[:-1] + touching[1:]) / 2, [np.inf]])
    added_losses = steepness[:, :, None] * touching
    cost = added_losses * waste_price[:, None, None]
    return _block(ports, near, directions, np.diff(corners), added_losses, cost)


def anchored(ports: Ports, near: Expansion, move_price: float) -> Block:
    """Losses to first order, with a price on moving that leaves only necessary moves.

    Each round then squares the error of the last, as in Newton's method.
    """
    points, count = near.injection.shape
    directions = np.broadcast_to(np.eye(count), (points, count, count))
    nothing = np.zeros((points, count, 1))
    return _block(ports, near, directions, np.array([np.inf]), nothing, nothing + move_price)


def _block(
    ports: Ports,
    near: Expansion,
    directions: Floats,
    widths: Floats,
    added_losses: Floats,
    cost: Floats,
) -> Block:
    """A move along each direction is the sum of segments, each with its own losses and cost.

    The rows are the limits, then the losses, then the moves.
    """
    labels, losses = ports.labels, ports.losses.labels.values.ravel()
    points, kept, _ = directions.shape
    limits, width = near.limits, int(max(labels.max(), losses.max())) + 1
    point, move = np.arange(points), np.arange(points * kept).reshape(points, kept, 1)
    segments = np.arange(2 * added_losses.size).reshape(2, *added_losses.shape)
    sides = np.array([-1, 1]).reshape(2, 1, 1, 1)

    limit = np.arange(len(limits.room))[:, None]
    on_model = [
        matrix(limit, labels[limits.point], (len(limit), width), limits.slopes),
        matrix(point, losses, (points, width))
        - matrix(point[:, None], labels, (points, width), near.loss_slopes),
        matrix(move, labels[:, None, :], (move.size, width), directions),
    ]
    on_block = [
        csr_array((len(limit), segments.size)),
        matrix(point[:, None, None], segments, (points, segments.size), -added_losses),
        matrix(move, segments, (move.size, segments.size), sides),
    ]
    equal = np.concatenate(
        [
            near.losses - (near.loss_slopes * near.injection).sum(axis=1),
            (directions @ near.injection[:, :, None]).ravel(),
        ]
    )
    return Block(
        cost=np.broadcast_to(cost, segments.shape).ravel(),
        upper=np.broadcast_to(widths, segments.shape).ravel(),
        on_model=vstack(on_model, format="csr"),
        on_block=vstack(on_block, format="csr"),
        row_lower=np.concatenate([np.full(len(limit), -np.inf), equal]),
        row_upper=np.concatenate([limits.room, equal]),
    )
