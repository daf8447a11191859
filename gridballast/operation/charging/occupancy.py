"""The count of a plan's room: the profiles handed out, and the places that are still kept."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from gridballast.operation.charging import timeline
from gridballast.operation.charging.places import Place
from gridballast.operation.charging.room import Room
from gridballast.operation.charging.session import Course, Setting
from gridballast.operation.charging.timeline import OFFERS, POWER
from gridballast.operation.charging.verdicts import Demands
from gridballast_model.verification.ledger import Flags, Floats

_NOISE_KW, _WATT_KW = 1e-6, 1e-3


class Occupancy:
    """Times are in seconds from the start of the horizon."""

    def __init__(self, room: Room) -> None:
        self.room, self.given, self.kept = room, room.empty_timeline(), room.planned.copy()
        self._kept = {p: (p.cohort.vehicles, False) for ps in room.places.values() for p in ps}
        self._reviewed: object = None

    def add(self, station: str, course: Course, count: int = 1) -> None:
        """A course that was made for this plan. With -1, take it away."""
        room = self.room
        each = timeline.amounts(course.settings, room.kw_per_inertia)
        minutes, amounts = timeline.by_minute([t - room.start_s for t in course.times_s], each)
        self.given[room.row[station], :, minutes] += count * amounts

    def kept_for(self, place: Place) -> int:
        """The number of a cohort's vehicles for which room is kept."""
        return self._kept[place][0]

    def keep(self, place: Place, vehicles: int, *, overdue: bool = False) -> None:
        """Keep room for so many of a cohort's vehicles."""
        if (before := self._kept[place]) == (vehicles, overdue):
            return
        room, (was, was_overdue) = self.room, before
        changes = [(vehicles - was, overdue)]
        if overdue != was_overdue:
            changes = [(-was, was_overdue), (vehicles, overdue)]
        for count, doubtful in changes:
            each = timeline.amounts(place.settings, room.kw_per_inertia)
            if doubtful:
                # If they come they charge, and can stop. Nothing more of theirs is counted on.
                each[POWER] = each[POWER].clip(min=0)
                falling = each[OFFERS][:2].sum(axis=0).clip(min=_NOISE_KW)
                each[OFFERS] *= np.minimum(each[POWER] / falling, 1) * [[1], [1], [0], [0]]
            minutes, amounts = timeline.by_minute(place.times_s, each)
            self.kept[room.row[place.station], :, minutes] += count * amounts
        self._kept[place] = vehicles, overdue

    def review(
        self,
        at_s: int,
        since_s: Mapping[str, int],
        used: Counter[Place],
        changed: Sequence[Place] | None = None,
    ) -> None:
        """Keep the places of the vehicles that may still come, or that came before any report.

        Within one minute, only the places that have `changed` are looked at again.
        """
        slot_s, state = self.room.slot_s, (at_s // 60, tuple(since_s.values()))
        places = self._kept if changed is None or state != self._reviewed else changed
        self._reviewed = state
        for place in places:
            since = since_s.get(place.station, self.room.end_s)
            free = max(place.cohort.vehicles - used.get(place, 0), 0)
            missed = at_s >= place.arrives_s + slot_s and since <= place.arrives_s
            if place.visit is not None:
                self.keep(place, free, overdue=missed)
            else:
                self.keep(place, 0 if (missed if place.is_passing else since < 0) else free)

    def drawn_kw(self, station: str, amount: int) -> Floats:
        """By minute, one amount of all of a station's vehicles."""
        row = self.room.row[station]
        return np.asarray(self.given[row, amount] + self.kept[row, amount])


class Window:
    """The other vehicles, during the periods of one stay."""

    def __init__(self, occupancy: Occupancy, station: str, times_s: Sequence[int]) -> None:
        self._occupancy, self._room, self._station = occupancy, occupancy.room, station
        bounds, room = timeline.minutes(times_s), occupancy.room
        self._minutes = np.s_[bounds[0] : bounds[-1]]
        # A period within one minute has the figures of that minute.
        self._starts = np.array(bounds[:-1]) - bounds[0]
        self.slots = np.array(times_s[:-1]) // room.slot_s
        given, kept = occupancy.given[..., self._minutes], occupancy.kept[..., self._minutes]
        members, doubted, _ = room.services
        sure, unsure = (each[:, OFFERS].reshape(members.shape[1], -1) for each in (given, kept))
        self._offers = sure + unsure
        # The whole of the plan's allowance for missing cars falls on those that are still to come.
        credited = members @ sure + np.maximum(members @ unsure - doubted[:, self._minutes], 0)
        power, offered = room.nodes @ (given[:, POWER] + kept[:, POWER]), members @ self._offers
        planned = [each[:, self._minutes] for each in room.planned_demand]
        worst = [power, -credited, offered, power - planned[0], planned[1] - credited]
        most = self._most(np.concatenate([*worst, offered - planned[2]]))
        nodes, services = len(power), len(members)
        self._worst, self._beyond_plan = (
            most[:, : nodes + 2 * services],
            most[:, -nodes - 2 * services :],
        )
        row = room.row[station]
        self._node, self._own = room.nodes[:, row], members[:, 4 * row : 4 * row + 4]

    def _most(self, by_minute: Floats) -> Floats:
        """From amount x minute to period x amount."""
        return np.maximum.reduceat(by_minute, self._starts, axis=-1).T

    def unused_kw(self) -> Floats:
        """By period, the power that the plan has for vehicles and that none needs."""
        return np.asarray(-self._beyond_plan[:, : len(self._node)] @ self._node)

    @cached_property
    def connection_kw(self) -> Floats:
        """Period x what is left of the station's connection: to feed back, and to draw."""
        room, station = self._room, self._station
        if (limit := room.stations[station].max_power_kw) is None:
            return np.full((len(self.slots), 2), np.inf)
        row, reaches = room.row[station], [timeline.REACH_DOWN, timeline.REACH_UP, POWER]
        used, planned = (
            each[row, :, self._minutes][reaches] for each in (self._occupancy.given, room.planned)
        )
        used = used + self._occupancy.kept[row, :, self._minutes][reaches]
        # The plan counts a fleet's reach as a whole, which can be less than its vehicles' sum.
        down, up, net = -self._most(used - np.maximum(planned, limit)).T
        return np.asarray(np.stack([down, np.minimum(up, net)], axis=1).clip(min=0) + _NOISE_KW)

    def check(
        self, settings: Sequence[Setting], periods: Sequence[int], *, look_further: bool = False
    ) -> tuple[Flags, Flags]:
        """For a car with each setting in its period: is the site within the plan, and secure?"""
        room, nodes, services = self._room, len(self._node), len(self._own)
        own = timeline.amounts(settings, room.kw_per_inertia)
        offers = (self._own @ own[OFFERS]).T
        added = np.hstack([own[POWER][:, None] * self._node, -offers, offers])
        beyond = self._beyond_plan[periods] + added
        beyond[:, -services:] *= room.services.harmful
        within = np.asarray((beyond <= _WATT_KW).all(axis=1))
        secure = within.copy()
        if not within.all():
            rest, row = np.array(periods)[~within], room.row[self._station]
            worst = self._worst[rest] + added[~within]
            placed, members = self._most(self._offers)[rest].clip(min=0), room.services.members
            placed[:, 4 * row : 4 * row + 4] += own[OFFERS].T[~within]
            demands = Demands(
                self.slots[rest],
                worst[:, :nodes],
                np.maximum(-worst[:, nodes:-services], 0),
                np.maximum(worst[:, -services:], 0),
                placed / (placed @ members.T @ members).clip(min=_NOISE_KW),
            )
            car_kw = room.stations[self._station].max_charge_kw
            secure[~within] = room.verdicts.secure(demands, car_kw, look_further=look_further)
        return within, secure
