"""A small linear program that is solved again as rows are added, straight on HiGHS.

Building a model with linopy takes longer than a whole answer may.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridballast_model.rules.swing import Floats

Indices = NDArray[np.int32]
_ENOUGH_NODES, _MOST_NODES = 16, 200
_WHOLE = 1e-8


@dataclass(frozen=True)
class Linear:
    """A vector of sums: row x term. Column 0 is always 1, and carries the constants."""

    columns: Indices
    weights: Floats
    __array_ufunc__ = None

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, rows: Any) -> "Linear":
        return Linear(np.atleast_2d(self.columns[rows]), np.atleast_2d(self.weights[rows]))

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        both = self, other if isinstance(other, Linear) else constant(other)
        rows, middle = len(both[1]) if len(self) == 1 else len(self), self.columns.shape[1]
        shape = rows, middle + both[1].columns.shape[1]
        columns, weights = np.empty(shape, np.int32), np.empty(shape)
        columns[:, :middle], columns[:, middle:] = self.columns, both[1].columns
        weights[:, :middle], weights[:, middle:] = self.weights, both[1].weights
        return Linear(columns, weights)

    def __mul__(self, factor: ArrayLike) -> "Linear":
        return Linear(self.columns, self.weights * np.asarray(factor).reshape(-1, 1))

    def __radd__(self, other: ArrayLike) -> "Linear":
        return self + other

    def __neg__(self) -> "Linear":
        return Linear(self.columns, -self.weights)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + -other

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return -self + other

    def __rmatmul__(self, matrix: Floats) -> "Linear":
        matrix = np.atleast_2d(matrix)
        weights = (matrix[:, :, None] * self.weights).reshape(len(matrix), self.weights.size)
        return Linear(np.tile(self.columns.ravel(), (len(weights), 1)), weights)

    def sum(self) -> "Linear":
        """As one row."""
        return Linear(self.columns.reshape(1, -1), self.weights.reshape(1, -1))


def constant(values: ArrayLike) -> Linear:
    """Numbers as sums."""
    weights = np.array(values, dtype=float).reshape(-1, 1)
    return Linear(np.zeros(weights.shape, np.int32), weights)


def stacked(parts: list[Linear]) -> Linear:
    """The rows of each in turn."""
    width = max(part.columns.shape[1] for part in parts)
    columns = np.zeros((sum(map(len, parts)), width), np.int32)
    weights, row = np.zeros(columns.shape), 0
    for part in parts:
        place = np.s_[row : row + len(part), : part.columns.shape[1]]
        columns[place], weights[place], row = part.columns, part.weights, row + len(part)
    return Linear(columns, weights)


class Program:
    """Minimises. `value` reads the latest solution."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._solution, self.cost = np.zeros(0), 0.0
        self.variables(1, 1)

    def variables(self, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0) -> Linear:
        """As many as the longest of the arguments has values."""
        shape = np.broadcast(low, high, cost).shape
        low, high, cost = (np.full(shape, x, float).ravel() for x in (low, high, cost))
        first, count, none = self._highs.getNumCol(), len(low), np.zeros(0, np.int32)
        self._highs.addCols(count, cost, low, high, 0, np.zeros(count, np.int32), none, np.zeros(0))
        self._solution = np.concatenate([self._solution, np.minimum(np.maximum(low, 0), high)])
        columns = np.arange(first, first + count, dtype=np.int32)[:, None]
        return Linear(columns, np.ones((count, 1)))

    def near(
        self, wish: ArrayLike, low: ArrayLike, high: ArrayLike, up: ArrayLike, down: ArrayLike
    ) -> Linear:
        """Values within a range, at a cost for each unit above the wish and for each below it."""
        start = np.clip(wish, low, high)
        rise, fall = self.variables(0, high - start, up), self.variables(0, start - low, down)
        return rise - fall + start

    def at_most(self, value: Linear, limit: Linear | Floats | float = 0) -> Indices:
        """Add rows, and give their numbers."""
        return self._rows(value - limit, -np.inf)

    def equal(self, value: Linear, other: Linear | Floats | float = 0) -> Indices:
        """Add rows, and give their numbers."""
        return self._rows(value - other, 0)

    def named(self, value: Linear) -> Linear:
        """Variables that equal long sums, so that the rows that use them stay short."""
        short = self.variables(np.full(len(value), -np.inf), np.inf)
        self.equal(short, value)
        return short

    def _rows(self, value: Linear, low: float) -> Indices:
        first, count, width = self._highs.getNumRow(), len(value), self._highs.getNumCol()
        if count:
            fixed = (value.weights * (value.columns == 0)).sum(axis=1)
            # HiGHS takes each column once in a row. SciPy's sparse arrays are slower at this size.
            edges, varies = np.arange(count) * width, value.columns != 0
            places = (edges[:, None] + value.columns)[varies]
            cells = np.unique(places)
            weights = np.bincount(cells.searchsorted(places), value.weights[varies])
            cells, weights = cells[weights != 0], weights[weights != 0]
            terms = len(cells), cells.searchsorted(edges), cells % width, weights
            self._highs.addRows(count, low - fixed, -fixed, *terms)
        return np.arange(first, first + count, dtype=np.int32)

    def drop(self, rows: Indices) -> None:
        """Rows that hold no longer."""
        for row in rows.tolist():
            self._highs.changeRowBounds(row, -np.inf, np.inf)

    def bound(self, variables: Linear, low: ArrayLike, high: ArrayLike) -> None:
        """Give variables another range."""
        columns = variables.columns.ravel()
        low, high = (np.full(len(columns), x, dtype=float) for x in (low, high))
        self._highs.changeColsBounds(len(columns), columns, low, high)

    def reprice(self, variable: Linear, cost: float) -> None:
        """Give one variable another cost."""
        self._highs.changeColCost(variable.columns.item(), cost)

    def price(self, row: int) -> float:
        """A row's dual value in the latest solution."""
        return float(self._highs.getSolution().row_dual[row])

    def solve(self) -> bool:
        """Whether there is a solution. If not, the last one stays."""
        highs = self._highs
        highs.run()
        solved = bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
        if solved:
            self._solution = np.array(highs.getSolution().col_value)
            self.cost = highs.getObjectiveValue()
        return solved

    def best_whole(self, variables: Linear, most: Floats) -> Floats | None:
        """The best whole values up to `most` that a short search finds, rounding up first.

        They are few, so branching on the warm LP is many times quicker than HiGHS's own search.
        """
        branches, best, cost = [(np.zeros(len(most)), most)], None, np.inf
        for node in range(_MOST_NODES):
            if not branches or (best is not None and node >= _ENOUGH_NODES):
                break
            low, high = branches.pop()
            self.bound(variables, low, high)
            if not self.solve() or self.cost >= cost:
                continue
            values = self.value(variables)
            apart = np.abs(values - values.round())
            if apart.max() < _WHOLE:
                best, cost = values.round(), self.cost
                continue
            one = np.arange(len(most)) == apart.argmax()
            branches.append((low, np.where(one, np.floor(values), high)))
            branches.append((np.where(one, np.ceil(values), low), high))
        return best

    def value(self, sums: Linear) -> Floats:
        """In the latest solution."""
        return np.asarray((self._solution[sums.columns] * sums.weights).sum(axis=1))
