"""A linopy model that takes the variables and constraints of `algebra`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr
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
from gridballast_model.formulation.sparse import Indices, picking, ranges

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
        data = self._dataset(
            difference,
            sign=xr.Variable(dims, np.full(applies.shape, relation.sign)),
            rhs=xr.Variable(dims, -difference.constant.reshape(applies.shape)),
        )
        added = self.linopy.add_constraints(
            linopy.Constraint(data, self.linopy, skip_broadcast=True),
            name=name,
            mask=None if applies.all() else xr.DataArray(applies, self._ids(sizes), dims),
        )
        return Constraint(added.labels.variable)

    @_v1_semantics()
    def minimise(self, cost: Expression) -> None:
        """Set the objective."""
        data = self._dataset(cost, const=xr.Variable((), cost.constant.item()))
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

    def _dataset(self, expression: Expression, **more: xr.Variable) -> xr.Dataset:
        """linopy's layout: each row's terms, padded to the longest."""
        terms = csr_array(expression.terms, copy=True)
        terms.eliminate_zeros()
        lengths = np.diff(terms.indptr)
        shape = (len(lengths), max(int(lengths.max()), 1))
        coefficients, labels, at = np.zeros(shape), np.full(shape, -1), ranges(lengths)
        # linopy would drop a row with no term, even one that cannot hold.
        labels[:, 0] = 0
        coefficients[at], labels[at] = terms.data, terms.indices
        dims, full = (*expression.sizes, _TERM), (*expression.sizes.values(), shape[1])
        data = {"coeffs": (dims, coefficients.reshape(full)), "vars": (dims, labels.reshape(full))}
        return xr.Dataset(data | more, self._ids(expression.sizes))
