"""A site's chargers under one plan: who is plugged in, and what the next vehicle gets."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from typing import Self

from gridballast.formats.ocpp.profiles import check_ocpp_choice
from gridballast.operation.charging.calls import PlugIn
from gridballast.operation.charging.occupancy import Occupancy
from gridballast.operation.charging.places import Claim, Place, best_place
from gridballast.operation.charging.presence import Presence, placed_again
from gridballast.operation.charging.profiling import Stay, profile_for
from gridballast.operation.charging.room import Room, check_names, seconds_into
from gridballast.operation.charging.session import Session, moment_of
from gridballast.operation.measurement import Measurement
from gridballast_model.request import InputFault, InvalidInput, limits
from gridballast_model.request.stays import Pairing, passing_mix

Key = tuple[str, int]


class Chargers:
    """One call at a time."""

    def __init__(self, room: Room, presence: Presence | None = None) -> None:
        """The sessions, if there are any, must have been made for this plan."""
        presence = presence or Presence((), {}, {})
        self.room, self.since, self.occupancy = room, dict(presence.since), Occupancy(room)
        self.sessions: dict[Key, Session] = {}
        self._taken, self._used = Counter[Place](), Counter[Place]()
        for key, vehicles in presence.left.items():
            if place := room.place(*key):
                self._used[place] += vehicles
        for session in presence.sessions:
            self._take(room.place(session.asked.station, session.cohort))
            self._add(session)

    def plug_in(self, call: PlugIn, at: dt.datetime) -> Session:
        """Begin a session. One that has the connector is ended, or if it is the same, changed."""
        room, key = self.room, (call.station, call.connector)
        at_s = check_call(room, call, at)
        before, plugged_at, missed = self.sessions.get(key), moment_of(room.start_s + at_s), False
        if before is not None:
            self.unplug(*key, at)
            if call.transaction_id and call.transaction_id == before.asked.transaction_id:
                plugged_at = before.plugged_at
                if own := room.place(call.station, before.cohort):
                    self._used[own] -= 1
            else:
                before, missed = None, True
        self.since[call.station] = min(self.since.get(call.station, plugged_at), plugged_at)
        claim = Claim(
            at_s=at_s,
            plugged_s=at_s,
            soc=call.soc,
            vehicle_type=call.vehicle_type,
            knows_type=call.vehicle_type is not None,
            leaves_s=int(call.leaves_at.timestamp()) - room.start_s if call.leaves_at else None,
            visit_id=call.visit_id,
        )
        place = before and room.place(call.station, before.cohort)
        place = place or best_place(claim, room.places[call.station], self._taken, room.slot_s)
        self._take(place)
        self.review(at_s, [place] if place else [])
        kind = call.vehicle_type or (place.cohort.vehicle_type if place else self._usual(call))
        session = self._session(call, kind, place, plugged_at, at_s, call.soc)
        return self._add(session.model_copy(update={"missed_unplug": True}) if missed else session)

    def unplug(self, station: str, connector: int, at: dt.datetime | None = None) -> Session | None:
        """End a connector's session, if it has one. Its room and its place are free at once."""
        session = self.sessions.pop((station, connector), None)
        if session is not None:
            self._count(session, -1)
            if place := self.room.place(station, session.cohort):
                self._taken[place] -= 1
        return session

    def moved_to(
        self, room: Room, at: dt.datetime, socs: Mapping[Key, float] | None = None
    ) -> Self:
        """The same vehicles under another plan, each with a new course from `at`.

        Without its measured state of charge, a vehicle is taken to have followed its course.
        """
        return self.taking_over(room, self.presence(), at, socs)

    @classmethod
    def taking_over(
        cls,
        room: Room,
        presence: Presence,
        at: dt.datetime,
        socs: Mapping[Key, float] | None = None,
    ) -> Self:
        """`moved_to`, from the sessions alone."""
        at_s = seconds_into(room.request.horizon, at)
        moved = cls(room, Presence((), presence.since, {}))
        placed = placed_again(room, presence.sessions, at, socs or {})
        waiting = Counter(place for _, _, place in placed if place)
        moved._taken, moved._used = waiting.copy(), waiting.copy()
        moved.review(at_s)
        # Until its turn comes, each vehicle's place keeps its room from the others.
        unclaimed = {place: moved.occupancy.kept_for(place) for place in waiting}
        for own, vehicles in waiting.items():
            moved.occupancy.keep(own, unclaimed[own] + vehicles)
        for old, soc, place in sorted(placed, key=lambda each: (each[2] is None, each[0].due_at)):
            if place:
                waiting[place] -= 1
                moved.occupancy.keep(place, unclaimed[place] + waiting[place])
            start_s = min(max(at_s, old.plugged_at_s - room.start_s), room.end_s - 1)
            new = moved._session(
                old.asked, old.vehicle_type, place, old.plugged_at, start_s, soc, old
            )
            moved._add(new)
        for old in presence.sessions:
            if old.key not in moved.sessions:
                moved.sessions[old.key] = old.without_plan(at)
        moved.review(at_s)
        return moved

    def presence(self) -> Presence:
        """Who is there. Later calls do not change it."""
        left = {(p.station, p.index): n - self._taken[p] for p, n in self._used.items()}
        return Presence(tuple(self.sessions.values()), dict(self.since), left)

    def measurement(self, at: dt.datetime) -> Measurement:
        """The vehicles at each station that has reported any, if they follow their courses."""
        return self.presence().measurement(self.room, at)

    def review(self, at_s: int, changed: list[Place] | None = None) -> None:
        """Give up the places of vehicles that did not come by so many seconds into the plan."""
        since_s = {name: int(at.timestamp()) - self.room.start_s for name, at in self.since.items()}
        self.occupancy.review(at_s, since_s, self._used, changed)

    def _take(self, place: Place | None) -> None:
        if place is not None:
            self._taken[place] += 1
            self._used[place] += 1

    def _add(self, session: Session) -> Session:
        self.sessions[session.key] = session
        self._count(session, 1)
        return session

    def _count(self, session: Session, count: int) -> None:
        if session.counted:
            self.occupancy.add(session.asked.station, session.course, count)

    def _usual(self, call: PlugIn) -> str | None:
        """The commonest type at the station."""
        request, places = self.room.request, self.room.places[call.station]
        if places and not any(place.is_passing for place in places):
            return max(places, key=lambda place: place.cohort.vehicles).cohort.vehicle_type
        mix = passing_mix(request.charging, self.room.stations[call.station], request.forecast)
        return max(mix, key=lambda each: each[1])[0].vehicle_type

    def _session(
        self,
        call: PlugIn,
        kind: str | None,
        place: Place | None,
        plugged_at: dt.datetime,
        start_s: int,
        soc: float,
        old: Session | None = None,
    ) -> Session:
        """What the driver says outranks the visit, and that outranks what was promised before."""
        room, visit = self.room, place.visit if place else None
        pairing = Pairing(room.stations[call.station], room.request.charging.vehicle_of(kind))
        targets = (
            call.target_soc,
            visit.target_soc if visit else None,
            old.target_soc if old else None,
        )
        target = next((t for t in targets if t is not None), pairing.vehicle.departure_soc)
        target = max(target, call.soc)
        leaves_at = call.leaves_at or (visit.leaves_at if visit else None)
        if leaves_at is None and old is not None:
            due_at, firm = old.due_at, old.leaves_when_due
        else:
            due_at = leaves_at or plugged_at + dt.timedelta(hours=_longest_h(pairing, place))
            firm = leaves_at is not None
        due_s = max(int(due_at.timestamp()) - room.start_s, start_s + 1)
        stay = Stay(pairing, call.version, place, start_s, due_s, firm, soc, target)
        profile = profile_for(self.occupancy, stay)
        insecure_s = profile.insecure_from_s
        return Session(
            asked=call,
            plugged_at=plugged_at,
            vehicle_type=kind,
            target_soc=target,
            due_at=moment_of(room.start_s + due_s),
            leaves_when_due=firm,
            leaves_at=moment_of(room.start_s + profile.leaves_s),
            cohort=place and place.index,
            visit=place and place.cohort.visit,
            visit_id=visit.id if visit else old and old.visit_id,
            course=profile.course,
            as_planned=profile.as_planned,
            needs_redispatch=profile.needs_redispatch,
            held_back=profile.held_back,
            insecure_from=None if insecure_s is None else moment_of(room.start_s + insecure_s),
        )


def _longest_h(pairing: Pairing, place: Place | None) -> float:
    group = place.cohort.start_group if place else None
    within_h = None if group is None else pairing.station.plugged_at_start[group].leaves_within_h
    return within_h or pairing.max_stay_h


def check_call(room: Room, call: PlugIn, at: dt.datetime) -> int:
    """The seconds into the plan, or `InvalidInput`."""
    check_names(room.request, call.station, call.vehicle_type)
    check_ocpp_choice(room.request, call.station, None, call.numbering)
    at_s, chargers = seconds_into(room.request.horizon, at), room.stations[call.station].chargers
    if call.connector > chargers:
        cause = (
            f"station {call.station!r} has {chargers} chargers, numbered from 1. A vehicle that "
            "finds them all taken has to queue"
        )
        raise InvalidInput(InputFault("connector", cause))
    if call.leaves_at is not None:
        stay = dt.timedelta(seconds=call.leaves_at.timestamp() - at.timestamp())
        if not dt.timedelta(minutes=1) <= stay <= dt.timedelta(hours=limits.MAX_STAY_H):
            cause = f"must be from a minute to a week after {at.isoformat(timespec='seconds')}"
            raise InvalidInput(InputFault("leaves_at", cause))
    return at_s
