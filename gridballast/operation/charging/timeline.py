"""What chargers do, summed minute by minute. A timeline is station x amount x minute, in kW."""

from collections.abc import Sequence

import numpy as np

from gridballast.operation.charging.session import Setting
from gridballast_model.verification.ledger import Floats

POWER, DRAWN, HIGHEST, REACH_DOWN, REACH_UP = range(5)
"""Net power; charging alone, and with its response; and the reaches of docs/rules.md."""
OFFERS = slice(5, 9)
"""The headroom for inertia, and for response beyond that: against a fall, then against a rise."""
AMOUNTS = 9


def amounts(settings: Sequence[Setting], kw_per_inertia: float) -> Floats:
    """Amount x setting, for one charger."""
    rows = []
    for power, falling, rising, less, more in settings:
        down, up = kw_per_inertia * falling, kw_per_inertia * rising
        drawn = max(power, 0), max(power + more, 0)
        reaches = max(max(down, less) - power, 0), max(max(up, more) + power, 0)
        rows.append((power, *drawn, *reaches, down, max(less - down, 0), up, max(more - up, 0)))
    return np.array(rows, dtype=float).reshape(-1, AMOUNTS).T


def minutes(times_s: Sequence[int]) -> list[int]:
    """The minutes that bound periods. Each minute that a stay touches is in one of them."""
    return [time // 60 for time in times_s[:-1]] + [-(-times_s[-1] // 60)]


def by_minute(times_s: Sequence[int], each: Floats) -> tuple[slice, Floats]:
    """The minutes of some periods, and amount x minute for those."""
    bounds = minutes(times_s)
    return slice(bounds[0], bounds[-1]), each.repeat(np.diff(bounds), axis=1)
