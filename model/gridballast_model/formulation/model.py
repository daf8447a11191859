"""A linopy model that takes the variables and constraints of `algebra`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.csr import Grid
from scipy.sparse import csr_array

from gridballast_model.formulation.algebra import (
    Coords,
    Expression,
    Parameter,
    Relation,
    Sizes,
    Variable,
    along,
    spread,
)
from gridballast_model.formulation.sparse import Indices, picking

_TERM = "_term"
_OPTIONS_LOCK = threading.RLock()


@dataclass(frozen=True)
class Constraint:
    """A handle on constraints that were added."""

    labels: xr.Variable
    """Each one's row label, by named dimension; -1 where there is none."""


@contextmanager
def _v1_semantics() -> Iterator[None]:
    """A sparse model needs them. The option is process-wide, and PyPSA, for one, breaks on it."""
    with _OPTIONS_LOCK, linopy.options as options:
        options["semantics"] = "v1"
        yield


class Model:
    """Variables and constraints. A dimension that is in `coords` carries those ids."""

    @_v1_semantics()
    def __init__(self, coords: Coords) -> None:
        self.linopy, self.coords = linopy.Model(sparse=True), coords
        self.slots: Indices = np.zeros(0, np.int64)
        """By label, the slot of each variable that lies along `time`, and -1 for the others."""

    @_v1_semantics()
    def add_variables(
        self,
        name: str,
        sizes: Sizes,
        lower: Parameter = 0,
        upper: Parameter = np.inf,
        *,
        integer: bool = False,
        where: xr.DataArray | None = None,
    ) -> Variable:
        """Variables over the given dimensions, by default non-negative. Outside `where`, 0."""
        low, high = self._array(lower, sizes), self._array(upper, sizes)
        mask = None if where is None else self._array(where, sizes) > 0
        added = self.linopy.add_variables(low, high, name=name, integer=integer, mask=mask)
        labels = added.labels.values.astype(np.int64)
        slot = along("time", np.arange(sizes["time"])) if "time" in sizes else -1
        self.slots = np.append(self.slots, spread(slot, sizes, self.coords).astype(np.int64))
        terms = picking(labels.ravel(), int(labels.max(initial=0)) + 1)
        return Variable(dict(sizes), terms, np.zeros(labels.size), self.coords, labels, high)

    @_v1_semantics()
    def add_constraints(
        self, relation: Relation, name: str, where: xr.DataArray | bool = True
    ) -> Constraint:
        """Require a relation at each of its points, or only `where` that is true."""
        difference = relation.difference
        sizes, dims = difference.sizes, tuple(difference.sizes)
        applies = spread(where, sizes, self.coords) > 0
        if np.isnan(difference.constant[applies.ravel()]).any():
            # linopy would leave the row out in silence.
            raise ValueError(f"The constraint {name!r} has a coefficient that is not finite.")
        if not applies.any():
            return Constraint(xr.Variable(dims, np.full(applies.shape, -1)))
        # As a sparse matrix, linopy takes rows several times faster than as labelled arrays.
        places, labels = np.flatnonzero(applies), np.full(applies.shape, -1)
        grid = Grid.from_coords(ids.rename(dim) for dim, ids in self._ids(sizes).items())
        terms, sides = self._rows(difference.terms[places]), -difference.constant[places]
        rows = linopy.CSRConstraint(terms, places, sides, relation.sign, grid, self.linopy)
        labels[applies] = self.linopy.add_constraints(rows, name=name).active_labels()
        return Constraint(xr.Variable(dims, labels))

    @_v1_semantics()
    def minimise(self, cost: Expression) -> None:
        """Set the objective."""
        terms = self._rows(csr_array(cost.terms, copy=True))
        labels = terms.indices.astype(np.int64)
        parts = {"coeffs": (_TERM, terms.data), "vars": (_TERM, labels)}
        data = xr.Dataset({**parts, "const": cost.constant.item()})
        self.linopy.add_objective(linopy.LinearExpression(data, self.linopy))

    @contextmanager
    def temporarily(self) -> Iterator[None]:
        """Take out again whatever is added meanwhile."""
        model = self.linopy
        variables, constraints = set(model.variables), set(model.constraints)
        yield
        model.remove_constraints([name for name in model.constraints if name not in constraints])
        for name in set(model.variables) - variables:
            model.remove_variables(name)

    def _ids(self, sizes: Sizes) -> dict[str, pd.Index]:
        return {dim: self.coords.get(dim, pd.RangeIndex(size)) for dim, size in sizes.items()}

    def _array(self, parameter: Parameter, sizes: Sizes) -> xr.DataArray:
        return xr.DataArray(spread(parameter, sizes, self.coords), self._ids(sizes), tuple(sizes))

    def _rows(self, terms: csr_array) -> csr_array:
        """linopy would drop a row with no term, even one that cannot hold, so it gets a zero."""
        terms.sum_duplicates()
        terms.eliminate_zeros()
        lengths = np.diff(terms.indptr)
        empty, ends = terms.indptr[:-1][lengths == 0], np.append(0, lengths.clip(min=1).cumsum())
        parts = np.insert(terms.data, empty, 0), np.insert(terms.indices, empty, 0), ends
        return csr_array(parts, shape=(len(lengths), len(self.slots)))
