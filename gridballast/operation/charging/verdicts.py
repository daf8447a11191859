"""Whether demands are secure. Most follow from earlier trials, since less power is never worse."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridballast.operation.charging.trials import Cases, Judge
from gridballast_model.verification.ledger import Flags, Floats, Ints

# A demand is also tried with more cars, and with more and less support, to settle later ones.
_MORE_CARS = np.array([0, 1, 4, 16, 64, 256])
_SUPPORT = np.array([1, 0.6, 1.6])
_KEPT = 64  # demands that passed, and that failed, for each slot
# With so many chargers, demands that differ by a part of one car are not told apart.
_LARGE, _SUPPORT_STEP, _POWER_STEP = 100, 1.02, 0.25


class Services(NamedTuple):
    """The ways in which chargers answer frequency."""

    members: Floats
    """Service x station and offer: 1 where the offer counts in the service."""
    doubted: Floats
    """Service x minute: the kW of the plan's offer that are not credited."""
    harmful: Flags
    """It lags so much that more of it brings frequency nearer to oscillating."""


@dataclass(frozen=True)
class Demands:
    """What all vehicles draw and offer in some periods, at the worst minute of each, in kW."""

    slot: Ints
    power: Floats
    """Period x node. A node is a station on a network, and the whole site on one bus."""
    credited: Floats
    """Period x service: what may be counted on."""
    offered: Floats
    """Period x service: the most that may answer."""
    shares: Floats
    """Period x station and offer: where each service's offer is."""

    def __getitem__(self, chosen: Ints | Flags) -> "Demands":
        return Demands(*(values[chosen] for values in vars(self).values()))


class Verdicts:
    """For one plan. A thread that misses another's verdict only tries the demand again."""

    def __init__(self, judge: Judge, services: Services, nodes: Floats, chargers: int) -> None:
        self._judge, self._services, self._nodes, self._chargers = judge, services, nodes, chargers
        self._known: dict[tuple[int, bool], Floats] = {}

    def secure(self, demands: Demands, car_kw: float, *, look_further: bool) -> Flags:
        """By period. Wherever it rounds, it rounds towards insecure."""
        margin_kw = 0.0
        if self._chargers >= _LARGE:
            steps = np.floor(np.log(demands.credited + 1) / np.log(_SUPPORT_STEP))
            demands = replace(demands, credited=_SUPPORT_STEP**steps - 1)
            margin_kw = _POWER_STEP * car_kw
        points, nodes = self._points(demands), len(self._nodes)
        secure = self._follows(demands.slot, points, passed=True)
        if secure.all():
            return secure
        points[:, :nodes] += margin_kw
        if (unknown := ~secure & ~self._follows(demands.slot, points, passed=False)).any():
            cars = _MORE_CARS[: np.searchsorted(_MORE_CARS, self._chargers) if look_further else 1]
            secure[unknown] = self._tried(demands[unknown], car_kw * cars)
        return secure

    def _points(self, demands: Demands) -> Floats:
        """A demand is secure if each of these is at most what it is for one that passed."""
        harmful = demands.offered[:, self._services.harmful]
        return np.concatenate([demands.power, -demands.credited, harmful], axis=1)

    def _follows(self, slots: Ints, points: Floats, *, passed: bool) -> Flags:
        follows, signed = np.zeros(len(slots), dtype=bool), points if passed else -points
        for slot in set(slots.tolist()):
            if (known := self._known.get((slot, passed))) is not None:
                own = slots == slot
                follows[own] = np.asarray((signed[own, None] <= known).all(axis=2)).any(axis=1)
        return follows

    def _tried(self, demands: Demands, more_kw: Floats) -> Flags:
        count, (members, _, harmful) = len(demands.slot), self._services
        support, more, of = (
            each.ravel() for each in np.meshgrid(_SUPPORT, more_kw, range(count), indexing="ij")
        )
        wider = demands[of]
        wider = replace(
            wider,
            power=wider.power + more[:, None] / len(self._nodes),
            credited=wider.credited
            * np.where(harmful, support.clip(max=1)[:, None], support[:, None]),
        )
        offers = [wider.credited]
        if wider.offered[:, harmful].any():
            offers.append(np.where(harmful, wider.offered, wider.credited))
        power = wider.power @ (self._nodes / self._nodes.sum(axis=1, keepdims=True))
        placed = np.concatenate([kw @ members * wider.shares for kw in offers])
        cases = Cases(
            np.tile(wider.slot, len(offers)),
            np.concatenate([power] * len(offers)),
            placed.reshape(len(placed), -1, 4),
        )
        passed = np.asarray(self._judge.secure(cases).reshape(len(offers), -1).all(axis=0))
        for slot, point, ok in zip(
            wider.slot.tolist(), self._points(wider), passed.tolist(), strict=True
        ):
            signed = point if ok else -point
            known = self._known.get((slot, ok), np.empty((0, len(point))))
            if not (signed <= known).all(axis=1).any():
                others = known[(known > signed).any(axis=1)]
                self._known[slot, ok] = np.vstack([signed, others])[:_KEPT]
        return np.asarray(passed[:count])
