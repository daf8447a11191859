"""Visits on their way from one plan to the next. Pure functions; see docs/sites.md."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from gridballast.operation.memo import Report
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.charging import ChargingNetwork
from gridballast_model.request.visits import Visit
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import Cohort

# What two listings of one visit may have in common besides station and type, the surest first.
_LIKENESSES = (
    ("id", "arrives_at", "leaves_at", "target_soc"),
    ("id", "arrives_at", "leaves_at"),
    ("arrives_at", "leaves_at"),
    ("id", "arrives_at"),
    ("arrives_at",),
    ("id",),
)


@dataclass(frozen=True)
class Stay:
    """A visit, or those of its vehicles that share a state of charge."""

    visit: Visit
    index: int | None = None
    """The index by which a measured state names it."""
    soc_before: float | None = None
    """The state of charge that it had before a plan changed it, if one has."""
    report: Report | None = None
    split_off: bool = False

    @property
    def booking(self) -> Visit:
        """The visit as a forecast knows it."""
        return self.report.booking if self.report else self.visit

    @property
    def reported(self) -> list[str]:
        """The fields that no forecast may change."""
        return self.report.fields if self.report else []

    @property
    def booked(self) -> int:
        """For how many of a forecast's vehicles it accounts, whether they are there or not."""
        return (self.booking if "vehicles" in self.reported else self.visit).vehicles

    def changed(self, **fields: Any) -> "Stay":
        """With other values in its visit."""
        return replace(self, visit=self.visit.model_copy(update=fields))

    def accounting_for(self, booked: int) -> "Stay":
        """As it is, but for this many of a forecast's vehicles once its own are reported."""
        booking = self.booking.model_copy(update={"vehicles": booked})
        return replace(self, report=self.report and Report(fields=self.reported, booking=booking))

    def sibling(self) -> "Stay":
        """A further part of the same visit, whose booking the first part accounts for."""
        return replace(self.accounting_for(0), split_off=True)

    def divided(self, booked: int) -> tuple["Stay", "Stay"]:
        """A part that accounts for this many of a forecast's vehicles, and the rest."""
        first = min(self.visit.vehicles, booked)
        rest = self.accounting_for(self.booked - booked)
        return (
            self.accounting_for(booked).changed(vehicles=first),
            rest.changed(vehicles=self.visit.vehicles - first),
        )


def label(visit: Visit) -> str:
    """A visit in a few words."""
    name = f"The visit {visit.id!r}" if visit.id else "The visit"
    return f"{name} at {visit.station!r} from {visit.arrives_at:%Y-%m-%d %H:%M}"


def planned_soc(cohort: Cohort, slot: int) -> float:
    """A cohort's state of charge at the start of a later slot, or when it left."""
    soc = cohort.soc[min(slot - cohort.slot, len(cohort.soc)) - 1]
    return min(max(round(soc, 9), 0), 1)  # so that solver noise does not split a group


def stays_at(
    request: ScheduleRequest,
    result: ScheduleResult | None,
    slot: int,
    reports: Mapping[int, Report],
) -> list[Stay]:
    """Every visit of a request, with the state of charge that its plan expects at a slot."""
    socs = defaultdict[int, Counter[float]](Counter)
    for plan in (result.stations or {}).values() if result else ():
        for cohort in plan.cohorts:
            if cohort.visit is not None and cohort.vehicles and cohort.slot < slot:
                socs[cohort.visit][planned_soc(cohort, slot)] += cohort.vehicles
    stays = []
    for index, visit in enumerate(request.forecast.visits):
        stay, groups = Stay(visit, index, report=reports.get(index)), sorted(socs[index].items())
        if not groups:
            begun = visit.arrives_at < request.horizon.start
            stays.append(replace(stay, soc_before=visit.soc if begun else None))
            continue
        if visit.leaves_at <= request.horizon.slot_start(slot):
            groups = [(groups[0][0], visit.vehicles)]
        stay = replace(stay, visit=_promised(visit, request.charging), soc_before=visit.soc)
        for number, (soc, vehicles) in enumerate(groups):
            stays.append((stay.sibling() if number else stay).changed(soc=soc, vehicles=vehicles))
    return in_order(stays)


def _promised(visit: Visit, charging: ChargingNetwork) -> Visit:
    """Vehicles that came above their target leave with as much, whatever they have meanwhile."""
    usual = charging.vehicle_of(visit.vehicle_type).departure_soc
    above = visit.soc > (usual if visit.target_soc is None else visit.target_soc)
    return visit.model_copy(update={"target_soc": visit.soc}) if above else visit


def in_order(stays: Iterable[Stay]) -> list[Stay]:
    """With the parts that are split off last, so that no visit loses its index."""
    return sorted(stays, key=lambda stay: stay.split_off)


def match(
    listed: Sequence[Visit], stays: Sequence[Stay], start: dt.datetime
) -> tuple[list[list[Stay]], list[Stay]]:
    """The stays that each visit of a forecast stands for, and those that it does not list."""
    found: list[list[Stay]] = [[] for _ in listed]
    unmatched = {
        number: stay for number, stay in enumerate(stays) if stay.visit.vehicles or stay.report
    }
    for fields, side in product(_LIKENESSES, ("booking", "visit")):
        alike = defaultdict[tuple[Any, ...], list[int]](list)
        for number, stay in unmatched.items():
            alike[_key(getattr(stay, side), fields)].append(number)
        for visit, own in zip(listed, found, strict=True):
            if not own:
                numbers = (n for n in alike[_key(visit, fields)] if n in unmatched)
                same = (n for n in numbers if _may_be(visit, unmatched[n], fields, start))
                own.extend(_take(visit.vehicles, same, unmatched))
    # The rest of a visit that is now listed with fewer vehicles is no other visit.
    taken = {_key(stay.booking, _LIKENESSES[0]) for own in found for stay in own}
    return found, [
        stay
        for stay in unmatched.values()
        if "vehicles" in stay.reported or _key(stay.booking, _LIKENESSES[0]) not in taken
    ]


def _key(visit: Visit, fields: Sequence[str]) -> tuple[Any, ...]:
    return visit.station, visit.vehicle_type, *(getattr(visit, name) for name in fields)


def _may_be(visit: Visit, stay: Stay, fields: Sequence[str], start: dt.datetime) -> bool:
    other = stay.visit
    if "arrives_at" in fields:
        return visit.id == other.id or None in (visit.id, other.id)
    # A label alone may be another vehicle's, or that of the same shift on another day.
    overlap = visit.arrives_at < other.leaves_at and other.arrives_at < visit.leaves_at
    resumes = visit.arrives_at == start and visit.leaves_at == other.leaves_at
    known = visit.arrives_at < start or resumes or "arrives_at" in stay.reported
    return visit.id is not None and overlap and known


def _take(wanted: int, numbers: Iterable[int], unmatched: dict[int, Stay]) -> Iterator[Stay]:
    for number in numbers:
        stay = unmatched[number]
        if stay.booked <= wanted:
            del unmatched[number]
        elif wanted:
            stay, unmatched[number] = stay.divided(wanted)
        else:
            continue
        wanted -= stay.booked
        yield stay


def continued(
    listed: Sequence[Visit], stays: Sequence[Stay], start: dt.datetime, charging: ChargingNetwork
) -> tuple[list[Stay], list[Stay]]:
    """A forecast's visits, going on from the stays that they are, and the stays that it lacks.

    The forecast says who is there and until when, the plan how full they are, and a report
    outranks both.
    """
    found, rest = match(listed, stays, start)
    merged = []
    for visit, own in zip(listed, found, strict=True):
        parts = [_continued(visit, stay, charging) for stay in own]
        more = visit.vehicles - sum(stay.booked for stay in own)
        if more > 0 or not parts:
            parts.append(Stay(visit).changed(vehicles=more))
        merged += [replace(part, split_off=number > 0) for number, part in enumerate(parts)]
    return merged, rest


def _continued(visit: Visit, stay: Stay, charging: ChargingNetwork) -> Stay:
    kept = {"vehicles", *stay.reported}
    if stay.soc_before is not None:
        visit, kept = _promised(visit, charging), kept | {"soc"}
    booking = visit.model_copy(update={"vehicles": stay.booked})
    return replace(
        stay,
        visit=visit.model_copy(update={name: getattr(stay.visit, name) for name in kept}),
        report=stay.report and Report(fields=stay.reported, booking=booking),
    )


def relisted(
    listed: Sequence[Visit],
    stays: Sequence[Stay],
    start: dt.datetime,
    since: dt.datetime | None,
    charging: ChargingNetwork,
) -> tuple[list[Stay], list[str]]:
    """The stays once a new list replaces those that were to arrive from `since` on, and notes."""
    merged, rest = continued(listed, stays, start, charging)
    notes = []
    for stay in rest:
        visit = stay.visit
        there = visit.vehicles and visit.arrives_at < start < visit.leaves_at
        if (since and stay.booking.arrives_at < since) or (there and stay.report):
            merged.append(stay)
        elif there:
            notes.append(f"{label(visit)} was under way, but is no longer listed and is left out.")
    return in_order(merged), list(dict.fromkeys(notes))


def at_site(stays: Iterable[Stay], charging: ChargingNetwork, start: dt.datetime) -> list[Stay]:
    """Without those whose station has been removed, or whose type has and who are not there."""
    stations = {station.id for station in charging.stations}
    types = {None, *(kind.id for kind in charging.vehicle_types)}
    return [
        stay
        for stay in stays
        if stay.visit.station in stations
        and (
            stay.visit.vehicle_type in types
            or (stay.visit.vehicles and stay.visit.leaves_at > start)
        )
    ]


def reports_of(stays: Sequence[Stay]) -> dict[int, Report]:
    """For the memo of the request that has these stays as its visits."""
    return {index: stay.report for index, stay in enumerate(stays) if stay.report}
