"""The verifier's tolerance, and the record of each check's worst point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridballast_model.result.schedule import Check, Verification

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

RELATIVE_TOLERANCE = 1e-6
# A rule here may span a few of a solver's rows, and each of those may be off by 1e-7.
ABSOLUTE_TOLERANCE = 5e-7
# JSON has no infinity.
_UNBOUNDED = 1e30


def tolerance(size: ArrayLike) -> Floats:
    """How far a quantity of this size may be off, in its own unit."""
    return np.asarray(np.maximum(RELATIVE_TOLERANCE * np.abs(size), ABSOLUTE_TOLERANCE))


@dataclass(frozen=True)
class Where:
    """Labels for the values of a check. Each broadcasts against those values."""

    scenario: NDArray[Any] | None = None
    asset: NDArray[Any] | None = None
    slot: NDArray[Any] | None = None


_NOWHERE = Where()


class Ledger:
    """Keeps the worst point of each named check.

    Without a `size` a comparison is exact, as counts are; with one it has that size's tolerance.
    A check with nothing to apply to is left out. A `failure` is the detail only if the check fails.
    """

    def __init__(self) -> None:
        self._checks: dict[str, Check] = {}

    def at_most(
        self,
        name: str,
        value: ArrayLike,
        limit: ArrayLike,
        unit: str,
        where: Where = _NOWHERE,
        *,
        size: ArrayLike | None = None,
        only: Flags | None = None,
        detail: str | None = None,
        failure: str | None = None,
    ) -> None:
        """Require `value <= limit` everywhere, or `only` where that is true."""
        slack = 0.0 if size is None else tolerance(size)
        margin = np.subtract(limit, value, dtype=float)
        kept = (margin >= -slack) & np.isfinite(slack)
        applies = np.ones_like(kept) if only is None else np.ones_like(kept) & only
        if not applies.any():
            return
        failing = applies & ~kept
        # `fmax` makes NaN the worst margin there is.
        margin = np.minimum(np.fmax(margin, -_UNBOUNDED), np.full(applies.shape, _UNBOUNDED))
        passed = not failing.any()
        worst = np.where(applies if passed else failing, margin, np.inf).argmin()

        def label(labels: NDArray[Any] | None) -> Any:
            return None if labels is None else np.broadcast_to(labels, margin.shape).item(worst)

        check = Check(
            passed=passed,
            worst_margin=margin.item(worst) + 0.0,  # Adding 0 turns -0.0 into 0.0.
            unit=unit,
            scenario=label(where.scenario),
            asset=label(where.asset),
            slot=label(where.slot),
            detail=detail if passed else failure or detail,
        )
        self.add(name, check)

    def equal(
        self,
        name: str,
        value: ArrayLike,
        expected: ArrayLike,
        unit: str,
        where: Where = _NOWHERE,
        *,
        size: ArrayLike | None = None,
        only: Flags | None = None,
        detail: str | None = None,
        failure: str | None = None,
    ) -> None:
        """Require `value == expected`. The margin is minus the error."""
        error = np.abs(np.subtract(value, expected, dtype=float))
        self.at_most(
            name, error, 0, unit, where, size=size, only=only, detail=detail, failure=failure
        )

    def add(self, name: str, check: Check) -> None:
        """Keep the check if it is the worst of its name so far."""
        held = self._checks.get(name)
        if held is None or (check.passed, check.worst_margin) < (held.passed, held.worst_margin):
            self._checks[name] = check

    def verdict(self) -> Verification:
        """Passed only if every check is."""
        passed = all(check.passed for check in self._checks.values())
        return Verification(passed=passed, checks=self._checks)
