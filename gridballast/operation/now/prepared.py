"""A plan, with what every question about it needs worked out once."""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from gridballast.operation.now.wiring import Wiring
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.microgrid import Battery
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import Cohort
from gridballast_model.verification.credit import reached_by_errors, service_offers
from gridballast_model.verification.plan import ServiceKind, read_plan


@dataclass(frozen=True)
class When:
    """A moment within a plan."""

    at: dt.datetime
    slot: int
    passed: float
    """The part of the slot that is over."""
    hours: float
    """What is left of it."""


class PreparedPlan:
    """A request and its verified plan. Keep it for as long as questions about that plan come."""

    def __init__(self, request: ScheduleRequest, result: ScheduleResult) -> None:
        if result.status != "succeeded" or result.dispatch is None:
            cause = f"holds no plan; its status is {result.status}"
            raise InvalidInput(InputFault("result", cause))
        self.request, self.dispatch = request, result.dispatch.scenarios
        self.scenarios = sorted(request.forecast.scenarios, key=lambda s: (-s.probability, s.id))
        """The likeliest first."""
        plan = read_plan(request, result)
        self.uncertain = reached_by_errors(plan)
        """Station x slot: whether errors in arrivals can have reached it."""
        self._rows = {name: row * plan.per_scenario for row, name in enumerate(plan.scenarios)}
        self._discounts = {
            (rising, (each.inertia, each.lag_s, each.fast_s)): each.offered - each.creditable
            for rising in (False, True)
            for each in service_offers(plan, rising=rising)
        }
        self.cohorts = defaultdict[tuple[str, int], list[Cohort]](list)
        """By station and slot, those that spend some of that slot there."""
        for name, station in (result.stations or {}).items():
            for cohort in station.cohorts:
                for age in range(len(cohort.soc) if cohort.vehicles else 0):
                    self.cohorts[name, cohort.slot + age].append(cohort)

    def when(self, at: dt.datetime) -> When:
        """Raises `InvalidInput` for a moment outside the horizon."""
        horizon = self.request.horizon
        place = horizon.slots_until(at)
        if not 0 <= place < horizon.steps:
            start, end = (horizon.slot_start(slot).isoformat() for slot in (0, horizon.steps))
            cause = f"is outside the plan, which runs from {start} until {end}"
            raise InvalidInput(InputFault("at", cause))
        slot = math.floor(place)
        return When(at, slot, place - slot, (slot + 1 - place) * horizon.step_h)

    def soc(self, scenario: str, battery: Battery, when: When) -> float:
        """A battery's planned state of charge."""
        energy = self.dispatch[scenario].batteries[battery.id].energy_mwh
        before = energy[when.slot - 1] / battery.capacity_mwh if when.slot else battery.soc_at_start
        return before + when.passed * (energy[when.slot] / battery.capacity_mwh - before)

    def discounts(self, scenario: str, slot: int) -> dict[tuple[bool, ServiceKind], float]:
        """The MW of each service that the plan does not count on, by whether frequency rises."""
        return {key: float(mw[self._rows[scenario], slot]) for key, mw in self._discounts.items()}

    @cached_property
    def wiring(self) -> Wiring | None:
        """The network, if there is one."""
        network = self.request.microgrid.network
        return None if network is None else Wiring(self.request, network)
