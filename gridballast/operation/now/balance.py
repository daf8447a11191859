"""Making the power balance close, by moving what was not measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridballast_model.rules.swing import Floats

_ROUNDS = 8
_NOISE = 1e-6  # of the site's power


def spread(
    start: Floats, low: ArrayLike, high: ArrayLike, total: float, weights: Floats | float = 1
) -> Floats:
    """Move each value by the same share of its room, towards a weighted sum of `total`."""
    lacking = total - np.sum(start * weights)
    room = np.subtract(high, start).clip(0) if lacking > 0 else np.subtract(low, start).clip(max=0)
    whole = np.sum(room * weights)
    return np.asarray(start + room * min(lacking / whole, 1)) if whole else start


class Lever:
    """The MW of some assets. Those that have a field's name were left out, and may be moved."""

    def __init__(self, mw: Floats, names: Sequence[str | None]) -> None:
        self.first = self.mw = self.low = self.high = mw
        self.names = names

    def allow(self, low: ArrayLike, high: ArrayLike) -> None:
        """Set the range of those that may be moved."""
        free = np.array([name is not None for name in self.names], bool)
        self.low, self.high = np.where(free, low, self.first), np.where(free, high, self.first)


@dataclass(frozen=True)
class Balance:
    """Everything that supplies or draws, but for the main grid and the losses."""

    load: Lever
    source: Lever
    curtailed: Lever
    output: Lever
    battery: Lever
    station: Lever
    unplanned: Lever

    @property
    def size(self) -> float:
        """The power that flows through the site."""
        return float(
            sum(np.abs(lever.mw).sum() for lever in (self.load, self.battery, self.station))
        )

    def _sign(self, lever: Lever) -> int:
        return 1 if lever in (self.source, self.output) else -1

    def _supplied(self) -> float:
        return float(sum(self._sign(lever) * lever.mw.sum() for lever in vars(self).values()))

    def _suspects(self, *, surplus: bool, exporting: bool) -> list[Lever]:
        """First those whose change leaves the site with the least to meet an islanding."""
        if surplus:
            rest = (self.output, self.load) if exporting else (self.load, self.output)
            return [self.source, self.curtailed, self.unplanned, *rest, self.battery, self.station]
        first = (self.load, self.output) if exporting else (self.output, self.load)
        return [*first, self.curtailed, self.source, self.battery, self.station]

    def close(
        self, trade: float | None, losses: Callable[[], float], lost: float
    ) -> tuple[float, float, float]:
        """The trade, the losses, and the surplus that nothing explains. `lost` is a first guess.

        If the trade is not measured, the main grid takes up the whole difference.
        """
        if trade is None:
            lost = losses()
            return lost - self._supplied(), lost, 0
        for _ in range(_ROUNDS):
            for lever in vars(self).values():
                lever.mw = lever.first
            surplus = trade + self._supplied() - lost
            if abs(surplus) > _NOISE * self.size:
                for lever in self._suspects(surplus=surplus > 0, exporting=trade < 0):
                    total = lever.mw.sum() - self._sign(lever) * surplus
                    lever.mw = spread(lever.mw, lever.low, lever.high, total)
                    surplus = trade + self._supplied() - lost
            guess, lost = lost, losses()
            if abs(lost - guess) <= _NOISE * self.size:
                break
        return trade, lost, trade + self._supplied() - lost

    def unsure_output(self, instead_mw: float) -> Floats:
        """Of each group's inferred fall, what has not happened if so much went elsewhere."""
        fall = (self.output.first - self.output.mw).clip(0)
        return spread(0 * fall, 0, fall, instead_mw)

    def moved(self) -> list[str]:
        """The names of the fields that had to move."""
        names = (
            name
            for lever in vars(self).values()
            for name, change in zip(lever.names, lever.mw - lever.first, strict=True)
            if name and abs(change) > _NOISE * self.size
        )
        return list(dict.fromkeys(names))
