"""Where to send each driver, so that the answers add up to the plan's routing."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from gridballast.operation.charging.calls import Driver
from gridballast.operation.charging.room import check_names, seconds_into
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult


class Turn(NamedTuple):
    """One answer, as it is counted."""

    origin: str
    slot: int
    vehicle_type: str | None
    destination: str


class Signposts:
    """The answers that were given under one plan."""

    def __init__(
        self,
        request: ScheduleRequest,
        result: ScheduleResult,
        given: Mapping[Turn, int] | None = None,
    ) -> None:
        self._request, self._given = request, Counter(given)
        self._planned = defaultdict[tuple[str, int], Counter[Turn]](Counter)
        for name, plan in (result.stations or {}).items():
            streams = [(each.vehicle_type, each.arrivals) for each in plan.by_type or []]
            for kind, arrivals in streams or [(None, plan.arrivals)]:
                for slot, vehicles in enumerate(arrivals):
                    self._planned[name, slot][Turn(name, slot, kind, name)] = vehicles
        for move in result.routing.moves if result.routing else ():
            turn = Turn(move.origin, move.slot, move.vehicle_type, move.destination)
            self._planned[turn[:2]][turn] += move.vehicles
            self._planned[turn[:2]][turn._replace(destination=move.origin)] -= move.vehicles

    def direct(self, driver: Driver, at: dt.datetime) -> str:
        """The station to go to."""
        return self.turn(driver, at).destination

    def turn(self, driver: Driver, at: dt.datetime) -> Turn:
        """The next answer, which is then counted."""
        check_names(self._request, driver.station, driver.vehicle_type)
        horizon, given = self._request.horizon, self._given
        slot = seconds_into(horizon, at) // (60 * horizon.step_minutes)
        planned = {
            turn: vehicles
            for turn, vehicles in self._planned[driver.station, slot].items()
            if vehicles > 0 and driver.vehicle_type in (None, turn.vehicle_type)
        }
        stay = Turn(driver.station, slot, driver.vehicle_type, driver.station)
        # Past the slot's forecast, drivers make up for those who did not come earlier, or stay.
        choices = [turn for turn in planned if given[turn] < planned[turn]]
        choices = choices or [turn for turn in planned if self._owed(turn) > 0]
        choices = choices or [turn for turn in planned if turn.destination == turn.origin]
        # Sainte-Laguë's rule keeps the shares as planned, however few drivers come.
        turn = min(choices or planned, key=lambda t: (given[t] + 0.5) / planned[t], default=stay)
        given[turn] += 1
        return turn

    def _owed(self, turn: Turn) -> int:
        if turn.destination == turn.origin:
            return 0
        so_far = [turn._replace(slot=slot) for slot in range(turn.slot + 1)]
        return sum(self._planned[each[:2]][each] - self._given[each] for each in so_far)
