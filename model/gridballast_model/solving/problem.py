"""A built model as matrices, which the search fixes and relaxes without building it again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import block_array, csr_array

from gridballast_model.formulation.algebra import Variable
from gridballast_model.formulation.linearisation import Block
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.sparse import Floats, Indices, picking


def labels(*variables: Variable | None) -> Indices:
    """The labels of all the given variables."""
    found = [v.labels.ravel() for v in variables if v is not None]
    flat = np.concatenate([np.zeros(0, np.int64), *found])
    return flat[flat >= 0]


@dataclass(frozen=True)
class Problem:
    """Minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper`.

    Column i is the variable labelled i; a label that is masked or removed is a column fixed at 0.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    row_labels: Indices

    @classmethod
    def of(cls, model: Model) -> Self:
        """The model as it stands."""
        built = model.linopy.matrices
        width = int(built.vlabels.max()) + 1

        def by_label(values: ArrayLike) -> Floats:
            spread = np.zeros(width)
            spread[built.vlabels] = values
            return spread

        rows = csr_array((0, 0)) if built.A is None else built.A
        shape = (rows.shape[0], width)
        return cls(
            cost=by_label(built.c),
            lower=by_label(built.lb),
            upper=by_label(built.ub),
            integer=by_label(built.vtypes != "C") > 0,
            matrix=csr_array((rows.data, built.vlabels[rows.indices], rows.indptr), shape=shape),
            row_lower=np.where(built.sense == "<", -np.inf, built.b),
            row_upper=np.where(built.sense == ">", np.inf, built.b),
            row_labels=built.clabels,
        )

    def bounded(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> Self:
        """With some columns held within a range as well as their own."""
        low, high = self.lower.copy(), self.upper.copy()
        low[columns] = np.clip(lower, self.lower[columns], self.upper[columns])
        high[columns] = np.clip(upper, self.lower[columns], self.upper[columns])
        return replace(self, lower=low, upper=high)

    def fixed(self, columns: Indices, values: ArrayLike) -> Self:
        """With some columns set to whole numbers."""
        rounded = np.asarray(values).round()
        return self.bounded(columns, rounded, rounded).relaxed(columns)

    def held(self, columns: Indices, values: Floats) -> Self:
        """With some columns kept as they are in a solution."""
        at = np.where(self.integer[columns], values[columns].round(), values[columns])
        return self.bounded(columns, at, at).relaxed(columns)

    def tied(self, columns: Indices, others: Indices) -> Self:
        """With each of some columns equal to its partner among the others."""
        width, none, zeros = len(self.cost), np.zeros(0), np.zeros(len(columns))
        rows = picking(columns, width) - picking(others, width)
        return self.extended(Block(none, none, rows, csr_array((len(columns), 0)), zeros, zeros))

    def relaxed(self, columns: Indices | None = None) -> Self:
        """With some columns, or all, free to take fractions."""
        integer = self.integer.copy()
        integer[slice(None) if columns is None else columns] = False
        return replace(self, integer=integer)

    def rows_of(self, constraint: Constraint) -> Indices:
        """The row of each of a constraint's entries, in its shape; -1 where it is masked."""
        row = np.full(int(self.row_labels.max(initial=-1)) + 2, -1)
        row[self.row_labels] = np.arange(len(self.row_labels))
        row[-1] = -1
        rows: Indices = row[np.minimum(constraint.labels.values, len(row) - 1)]
        return rows

    def without_rows(self, rows: Indices) -> Self:
        """With some rows left out."""
        keep = ~np.isin(np.arange(len(self.row_labels)), rows)
        return self.part(np.flatnonzero(keep), np.arange(len(self.cost)))

    def part(self, rows: Indices, columns: Indices) -> Self:
        """Some rows, over some columns."""
        return replace(
            self,
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            matrix=self.matrix[rows][:, columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            row_labels=self.row_labels[rows],
        )

    def slots(self, known: Indices) -> tuple[Indices, Indices]:
        """The slot of each column and row, from those of the columns where it is not -1.

        A row is in the last slot of its columns, and any other column in the first of its rows.
        """
        row, column = self.matrix.tocoo().coords
        columns, late = np.full(len(self.cost), -1), known.max() + 1
        columns[: len(known)] = known[: len(columns)]
        while True:
            rows, first = np.full(len(self.row_labels), -1), np.full(len(columns), late)
            np.maximum.at(rows, row, columns[column])
            np.minimum.at(first, column, np.where(rows < 0, late, rows)[row])
            found = (columns < 0) & (first < late)
            if not found.any():
                return columns.clip(min=0), rows.clip(min=0)
            columns[found] = first[found]

    def with_constant(self, cost: float) -> Self:
        """With a last column that is always 1, so that gaps and bounds take in a fixed cost."""
        width, no_rows = len(self.cost), np.zeros(0)
        none = csr_array((0, width)), csr_array((0, 1))
        block = Block(np.array([cost]), np.ones(1), *none, no_rows, no_rows)
        return self.extended(block).bounded(np.array([width]), 1, 1)

    def extended(self, block: Block) -> Self:
        """With more columns and rows. The block's own columns come last."""
        own, added = len(self.cost), len(block.cost)
        on_own = block.on_model.copy()
        on_own.resize((on_own.shape[0], own))
        return replace(
            self,
            cost=np.concatenate([self.cost, block.cost]),
            lower=np.concatenate([self.lower, np.zeros(added)]),
            upper=np.concatenate([self.upper, block.upper]),
            integer=np.concatenate([self.integer, np.zeros(added, bool)]),
            matrix=block_array([[self.matrix, None], [on_own, block.on_block]], format="csr"),
            row_lower=np.concatenate([self.row_lower, block.row_lower]),
            row_upper=np.concatenate([self.row_upper, block.row_upper]),
            row_labels=np.concatenate([self.row_labels, np.full(len(block.row_lower), -1)]),
        )


@dataclass(frozen=True)
class Basis:
    """Where the simplex method ended, from which it solves a like LP in few steps."""

    problem: Problem
    statuses: Any
    """In the solver's own form."""


@dataclass(frozen=True)
class SolveOptions:
    """When a solver may stop, and how it should search."""

    seconds: float = np.inf
    gap: float = 0
    cutoff: float = np.inf
    """Only solutions that cost less are of interest."""
    nodes: int | None = None
    start: Floats | None = None
    """A solution of a MILP to improve on. It may be infeasible, end early, or hold NaN."""
    basis: Basis | None = None
    interior: bool = False
    """With fractions of units, a large LP is quicker by the interior point method."""
    lean: bool = False
    """Branch at once: on a small model, heuristics and restarts cost more than they save."""
    on_bound: Callable[[float], bool] | None = None
    """Told the bound from time to time, which may be -inf. It returns true to stop the solver."""
    threads: int = 0
    """The most that the solver may use. With 0 it chooses."""


@dataclass(frozen=True)
class Outcome:
    """What a solver made of a problem. A stopped run has values only if it found a solution."""

    status: Literal["solved", "infeasible", "stopped"]
    values: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf
    basis: Basis | None = None
    duals: Floats | None = None
    """Of an LP's rows. SCIP gives none."""


class SolverError(RuntimeError):
    """A solver is missing, refuses the model, or broke down. The text is for the user."""
