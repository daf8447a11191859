"""Arithmetic for a loop of many steps, on arrays or on plain numbers.

For one islanding, NumPy's calls take ten times as long as the sums that they do.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridballast_model.verification.ledger import Floats


@dataclass(frozen=True)
class Arithmetic:
    """Each acts as NumPy's function of that name does, and so passes NaN on."""

    read: Callable[[Floats], Any]
    """An array as the other functions take it."""
    where: Callable[..., Any]
    minimum: Callable[..., Any]
    clip: Callable[..., Any]
    isnan: Callable[..., Any]
    array_equal: Callable[..., bool]


_ARRAYS = Arithmetic(np.asarray, np.where, np.minimum, np.clip, np.isnan, np.array_equal)
_NUMBERS = Arithmetic(
    read=lambda array: float(np.asarray(array).item()),
    where=lambda chosen, one, other: one if chosen else other,
    minimum=lambda one, other: other if other < one or math.isnan(other) else one,
    clip=lambda value, low, high: low if value < low else high if value > high else value,
    isnan=math.isnan,
    array_equal=operator.eq,
)


def arithmetic(islandings: Floats) -> Arithmetic:
    """The quicker kind for so many."""
    return _NUMBERS if islandings.size == 1 else _ARRAYS
