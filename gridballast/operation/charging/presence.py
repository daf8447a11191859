"""The vehicles that are plugged in, as a measurement and as the places of another plan."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from gridballast.operation.charging.places import Claim, Place, best_place
from gridballast.operation.charging.room import Room
from gridballast.operation.charging.session import Session, Setting
from gridballast.operation.measurement import Measurement, ReportedSettings, ReportedSupport
from gridballast.operation.state import State, StationState, VisitState
from gridballast_model.request import limits
from gridballast_model.request.charging import PluggedVehicles

# Each group is a fleet of its own in a re-plan, so like vehicles are merged until few are left.
_GROUPS = 16
_LIKENESS = ((0.001, 60), (0.02, 900), (0.05, 1800), (0.1, 3600), (0.2, 7200))  # SoC, seconds
_LATE = dt.timedelta(minutes=15)


def placed_again(
    room: Room,
    sessions: Iterable[Session],
    at: dt.datetime,
    socs: Mapping[tuple[str, int], float],
) -> list[tuple[Session, float, Place | None]]:
    """Each session that goes on under another plan, with its state of charge and its place."""
    at_s, taken, placed = int(at.timestamp()) - room.start_s, Counter[Place](), []
    types = {None, *(kind.id for kind in room.request.charging.vehicle_types)}
    nearby = {
        name: [p for p in places if not p.is_passing or p.cohort.slot == at_s // room.slot_s]
        for name, places in room.places.items()
    }
    for session in sorted(sessions, key=lambda each: (each.visit_id is None, each.plugged_at)):
        asked, measured = session.asked, socs.get(session.key)
        # One that is measured is known to be there, even if it was to have left.
        leaves_at = session.leaves_at if measured is None else session.due_at
        if session.plugged_at_s >= room.start_s + room.end_s:
            continue
        if leaves_at <= at or asked.station not in nearby or session.vehicle_type not in types:
            continue
        soc, due_s = session.soc_at(at), int(session.due_at.timestamp()) - room.start_s
        claim = Claim(
            at_s=at_s,
            plugged_s=min(session.plugged_at_s - room.start_s, at_s - 1),
            soc=soc if measured is None else measured,
            vehicle_type=session.vehicle_type,
            knows_type=True,
            leaves_s=due_s if session.leaves_when_due else None,
            visit_id=asked.visit_id or session.visit_id,
        )
        if place := best_place(claim, nearby[asked.station], taken, room.slot_s):
            taken[place] += 1
        placed.append((session, claim.soc, place))
    return placed


@dataclass(frozen=True)
class Presence:
    """The sessions that have not ended."""

    sessions: Sequence[Session]
    since: Mapping[str, dt.datetime]
    """By station, its first report."""
    left: Mapping[tuple[str, int], int]
    """By station and cohort, the vehicles that have come and gone."""

    def under(self, room: Room, at: dt.datetime) -> "Presence":
        """With the places of another plan, and the courses that the chargers still have."""
        sessions = [
            session.model_copy(update={"visit": place and place.cohort.visit})
            for session, _, place in placed_again(room, self.sessions, at, {})
        ]
        return Presence(sessions, self.since, {})

    def measurement(self, room: Room, at: dt.datetime) -> Measurement:
        """A vehicle that was to have left is not counted on, since its unplugging may be lost."""
        stations = [name for name in room.stations if name in self.since and self.since[name] <= at]
        there = {name: list[Session]() for name in stations}
        for session in self.sessions:
            if session.plugged_at <= at < session.leaves_at and session.asked.station in there:
                there[session.asked.station].append(session)
        totals = {name: _total(sessions, at) for name, sessions in there.items()}
        passing = {n: [s for s in own if not _is_visitor(room, s)] for n, own in there.items()}
        return Measurement(
            at=at,
            state=State(
                stations={n: StationState(plugged=_plugged(own, at)) for n, own in passing.items()},
                visits=list(self._visits(room, there, at))[: limits.MAX_VISITS],
            ),
            station_mw={name: total.power_kw for name, total in totals.items()},
            station_settings={name: _reported(total) for name, total in totals.items()},
        )

    def _visits(
        self, room: Room, there: Mapping[str, list[Session]], at: dt.datetime
    ) -> Iterator[VisitState]:
        came, gone = defaultdict[int, list[Session]](list), Counter[int | None]()
        for session in (session for own in there.values() for session in own):
            if session.visit is not None and _is_visitor(room, session):
                came[session.visit].append(session)
            else:
                gone[session.visit] += 1
        for key, vehicles in self.left.items():
            if place := room.place(*key):
                gone[place.cohort.visit] += vehicles
        gone.update(session.visit for session in self.sessions if session.leaves_at <= at)
        for index, visit in enumerate(room.request.forecast.visits):
            own, due = came[index], visit.arrives_at <= at < visit.leaves_at
            watched = visit.station in there and self.since[visit.station] <= visit.arrives_at
            if not own and not (due and visit.vehicles and (watched or gone[index])):
                continue
            for group in alike(own, at):
                yield VisitState(
                    index=index,
                    status="came",
                    vehicles=len(group),
                    soc=_mean_soc(group, at),
                    target_soc=max(session.target_soc for session in group),
                    leaves_at=max(min(s.due_at for s in group), at + dt.timedelta(minutes=1)),
                )
            # Those that are late are not there, but a re-plan must still expect them.
            rest, expected = (
                visit.vehicles - len(own) - gone[index],
                max(visit.arrives_at, at + _LATE),
            )
            if rest > 0 and expected + _LATE <= visit.leaves_at:
                late = expected if visit.arrives_at <= at else visit.arrives_at
                yield VisitState(index=index, vehicles=rest, arrives_at=late)
            elif not own:
                yield VisitState(index=index, status="left" if gone[index] else "no_show")


def _is_visitor(room: Room, session: Session) -> bool:
    """One of another type has its visit's place, but cannot give what the visit's type could."""
    visits = room.request.forecast.visits
    return session.visit is not None and visits[session.visit].vehicle_type == session.vehicle_type


def alike(sessions: Sequence[Session], at: dt.datetime) -> list[list[Session]]:
    """The groups into which a measurement merges these sessions, in its order."""
    known = [(s, s.soc_at(at), (s.due_at - at).total_seconds()) for s in sessions]
    for soc_step, step_s in _LIKENESS:
        groups = defaultdict[tuple[str, float, float], list[Session]](list)
        for session, soc, left_s in known:
            groups[session.vehicle_type or "", soc // soc_step, left_s // step_s].append(session)
        if len(groups) <= _GROUPS:
            break
    return [groups[key] for key in sorted(groups)]


def _mean_soc(group: Sequence[Session], at: dt.datetime) -> float:
    return round(fmean(session.soc_at(at) for session in group), 6)


def _plugged(sessions: Sequence[Session], at: dt.datetime) -> list[PluggedVehicles]:
    return [
        PluggedVehicles(
            vehicles=len(group),
            soc=_mean_soc(group, at),
            leaves_within_h=min(
                (min(session.due_at for session in group) - at) / dt.timedelta(hours=1),
                limits.MAX_STAY_H,
            ),
            vehicle_type=group[0].vehicle_type,
        )
        for group in alike(sessions, at)
    ]


def _total(sessions: Sequence[Session], at: dt.datetime) -> Setting:
    """In MW units."""
    settings = [session.course.setting_at(at.timestamp()) for session in sessions]
    return Setting(*(sum(values) / 1000 for values in zip(*settings, strict=True)))


def _reported(total: Setting) -> ReportedSettings:
    _, falling, rising, less, more = (max(value, 0) for value in total)
    return ReportedSettings(
        under_frequency=ReportedSupport(inertia_mws_per_hz=falling, fast_response_mw=less),
        over_frequency=ReportedSupport(inertia_mws_per_hz=rising, fast_response_mw=more),
    )
