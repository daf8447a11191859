"""A meter's running total: telling one from interval values, and taking its differences."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

_NAMES = re.compile(
    r"cumul|kumul|accum|running|lifetime|register|counter|meter ?(read|stand)|z[aä]e?hlerstand|"
    r"\bindex|[12]\.8\.\d",
    re.I,
)
_FAR = 50  # a level so many times the usual rise is no interval's own


class Step(NamedTuple):
    """What was metered between two readings, which are given by their positions."""

    first: int
    last: int
    amount: float | None
    """None where the readings do not tell, as when a meter is exchanged."""
    is_reset: bool = False


def look(
    times: Sequence[int], values: Sequence[float], name: str
) -> Literal["interval", "doubtful", "steady", "cumulative"]:
    """How values in the order of time look. A total only rises, but for a few resets.

    A `steady` one rises by equal steps, as made-up data of any kind may.
    """
    rises = [later - earlier for earlier, later in pairwise(values) if later > earlier]
    falls = [at for at in range(len(values) - 1) if values[at + 1] < values[at]]
    is_named = bool(_NAMES.search(name))
    is_day = bool(falls) and times[-1] - times[0] > 0.8 * 86400
    if is_day and _climbs([value for value in values if value > 0]):  # the rest are dropouts
        return "cumulative"
    if len(values) < 3 or min(values) < 0 or not (rises or (values[0] and not falls)):
        return "interval"
    if not rises:
        is_long = len(f"{values[0]:.10g}".replace(".", "").strip("0")) >= 6
        return "cumulative" if is_named else "doubtful" if is_long else "interval"
    level, days = median(values) / median(rises), (times[-1] - times[0]) / 86400
    # Any other series sometimes falls a little. A total is reset, or its level dwarfs the slip.
    slips = sum(values[at + 1] > values[at] / 2 for at in falls)
    if slips > (len(rises) / 20 if level > 10 * _FAR else 0) or len(falls) > len(rises) / 3:
        return "doubtful" if level > 40 * _FAR else "interval"  # a net meter runs both ways
    is_ramp = Counter(f"{rise:.6g}" for rise in rises).most_common(1)[0][1] > 0.8 * len(rises)
    if is_named or (level > 20 * _FAR and len(rises) > 1):
        return "steady" if is_ramp and not is_named else "cumulative"

    def has_rested(at: int) -> bool:
        """Whether the value has stood still for hours, as a day's yield does after sunset."""
        return values[at] == values[max(bisect_right(times, times[at] - 3 * 3600) - 1, 0)]

    if len(rises) < 6 * max(len(falls), 1):
        is_daily = len(rises) > 2 and days > 0.8 and len(falls) <= days + 1
        rests = all(map(has_rested, falls or [len(values) - 1]))
        if is_daily and (rests or level > _FAR):
            return "cumulative"
        # A charger's meter may rise only once or twice a day, and so may a made-up profile.
        return "doubtful" if days > 0.8 and not falls else "interval"
    if is_ramp:
        return "steady" if days >= 1 and level > _FAR else "doubtful"
    # A short file may show just one morning.
    return "cumulative" if days > 0.8 or level > _FAR else "doubtful"


def _climbs(values: Sequence[float]) -> bool:
    """Whether readings rise by uneven steps, and their falls are nothing beside that."""
    steps = [later - earlier for earlier, later in pairwise(values)]
    rises = {f"{step:.6g}" for step in steps if step > 0}
    is_high = len(rises) > 6 and values[0] > _FAR * sum(steps) / len(steps)
    return is_high and sum(steps) > 0.98 * sum(map(abs, steps))


def differences(times: Sequence[int], values: Sequence[float]) -> list[Step]:
    """Through resets and roll-overs, and past readings that dropped out."""
    # A reading of 0 or less may be a dropout, and the rise from it the whole total.
    readings = list(zip(times, values, strict=True))
    rates = _rates([one for one in readings if one[1] > 0]) or _rates(readings) or [0.0]
    usual, steps, at = rates[int(0.9 * (len(rates) - 1))], [], 0

    falls = [(a, b) for a, b in pairwise(values) if b < a]
    is_net = sum(b > 0.99 * a for a, b in falls) > max(2, len(values) / 20)

    def most(first: int, last: int) -> float:
        return 10 * usual * (times[last] - times[first])

    while at + 1 < len(values):
        old, new, last = values[at], values[at + 1], at + 1
        least = -100 * most(at, last) if is_net and new > 0.99 * old else 0
        if least <= new - old <= max(100 * most(at, last), old / 2):
            steps.append(Step(at, last, new - old))
        elif (back := _recovery(times, values, at, usual)) is not None:
            steps.append(Step(at, last := back, values[back] - old))
        elif new < old and new <= most(at, last):
            rest = 10 ** math.ceil(math.log10(old)) - old if old > 0 else math.inf
            is_rollover = rest <= min(most(at, last), old / 1000)
            steps.append(Step(at, last, new + rest if is_rollover else new, not is_rollover))
        else:
            steps.append(Step(at, last, None))
        at = last
    return steps


def _rates(readings: list[tuple[int, float]]) -> list[float]:
    """Of the rises, in ascending order."""
    return sorted((b - a) / (t - s) for (s, a), (t, b) in pairwise(readings) if b > a)


def _recovery(times: Sequence[int], values: Sequence[float], at: int, usual: float) -> int | None:
    """The reading with which the total goes on from where it was, after some that are faulty."""
    old = values[at]
    for later in range(
        at + 2, min(bisect_right(times, times[at] + 86400) + 1, at + 300, len(times))
    ):
        if 0 <= values[later] - old <= 10 * usual * (times[later] - times[at]):
            # After a true reset the total climbs back step by step; after a dropout it jumps.
            jump = abs(values[later] - values[later - 1])
            is_slip = min(values[at + 1 : later]) > 0.99 * old
            is_jump = jump > old / 2 and jump > 3 * usual * (times[later] - times[later - 1])
            return later if is_slip or is_jump else None
    return None
