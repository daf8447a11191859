"""The places that a plan keeps for vehicles, and which of them a vehicle takes.

Times are in seconds from the start of the horizon.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridballast.formats.ocpp.cohorts import Cohorts, followed
from gridballast.operation.charging.session import Setting
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.charging import Station
from gridballast_model.request.visits import Visit
from gridballast_model.result.parts import Cohort

_EARLY_S = 3600  # by which a vehicle may come before its visit
_SAME_TIME_S = 900
_SAME_SOC = 0.05


@dataclass(frozen=True, eq=False)
class Place:
    """A cohort, which has a place for each of its vehicles."""

    station: str
    index: int
    """Among the station's cohorts."""
    cohort: Cohort
    visit: Visit | None
    target_soc: float
    last_soc: float
    leaves_s: int
    times_s: list[int]
    """The bounds of its periods within the horizon."""
    settings: list[Setting]
    socs: list[float]

    @property
    def arrives_s(self) -> int:
        """No earlier than the horizon's start."""
        return self.times_s[0]

    @cached_property
    def is_passing(self) -> bool:
        """Whether its vehicles are forecast arrivals."""
        return self.visit is None and self.cohort.start_group is None

    def soc_at(self, time_s: int) -> float:
        """As planned."""
        if time_s <= self.arrives_s:
            return self.socs[0]
        return float(np.interp(time_s, self.times_s, self.socs))


def places_at(
    request: ScheduleRequest, station: Station, cohorts: list[Cohort], scenario: str | None
) -> Iterator[Place]:
    """With the powers that the plan's own OCPP profiles have."""
    arrays = Cohorts.of(station, cohorts, request.horizon, scenario)
    series = (
        arrays.asked_w,
        arrays.inertia_ws_per_hz,
        arrays.over_frequency_inertia_ws_per_hz,
        arrays.response_w,
        arrays.over_frequency_response_w,
    )
    table, slot_s = np.stack(series, axis=-1) / 1000, 60 * request.horizon.step_minutes
    for index, cohort in enumerate(cohorts):
        if not cohort.vehicles:
            continue
        (start, leaves), socs = arrays.stays_s[index].tolist(), followed(cohort, scenario).soc
        times = cut(start, min(leaves, slot_s * request.horizon.steps), slot_s)
        slots = [time // slot_s for time in times[:-1]]
        visit = None if cohort.visit is None else request.forecast.visits[cohort.visit]
        target = request.charging.vehicle_of(cohort.vehicle_type).departure_soc
        if visit is not None and visit.target_soc is not None:
            target = visit.target_soc
        ends = [socs[min(slot - cohort.slot, len(socs) - 1)] for slot in slots]
        yield Place(
            station=station.id,
            index=index,
            cohort=cohort,
            visit=visit,
            target_soc=max(target, cohort.arrival_soc),
            last_soc=socs[-1],
            leaves_s=leaves,
            times_s=times,
            settings=[Setting(*values) for values in table[index, slots].tolist()],
            socs=[cohort.arrival_soc, *ends],
        )


def cut(start_s: int, end_s: int, slot_s: int) -> list[int]:
    """The bounds of the slots, and parts of slots, between two times."""
    return [start_s, *range((start_s // slot_s + 1) * slot_s, end_s, slot_s), end_s]


@dataclass(frozen=True)
class Claim:
    """What is known of a vehicle that needs a place."""

    at_s: int
    plugged_s: int
    """Before `at_s` if it comes from an earlier plan."""
    soc: float
    vehicle_type: str | None
    knows_type: bool
    leaves_s: int | None
    visit_id: str | None


def best_place(
    claim: Claim, places: Sequence[Place], taken: Mapping[Place, int], slot_s: int
) -> Place | None:
    """Of one station's places, the free one that was meant for such a vehicle."""
    slot, passing = claim.at_s // slot_s, {p.cohort.vehicle_type for p in places if p.is_passing}
    best, least = None, (math.inf,)
    for place in places:
        if place.is_passing and place.cohort.slot != slot:
            continue
        free = 1 - taken.get(place, 0) / place.cohort.vehicles
        if free > 0 and claim.at_s < place.leaves_s:
            rank = _rank(claim, place, slot_s, passing)
            # Cohorts fill evenly, so that fewer cars than planned still have the planned mix.
            if rank is not None and (misfit := (rank, *_misfit(claim, place), -free)) < least:
                best, least = place, misfit  # type: ignore[assignment]
    return best


def _rank(claim: Claim, place: Place, slot_s: int, passing: set[str | None]) -> int | None:
    """How sure it is that the place is this vehicle's, the surest first. None if it is not."""
    kind, visit = place.cohort.vehicle_type, place.visit
    if visit is not None and claim.visit_id is not None and visit.id == claim.visit_id:
        return 0 if claim.at_s >= place.arrives_s - 6 * _EARLY_S else None
    if claim.knows_type and claim.vehicle_type != kind:
        return None
    carried = claim.plugged_s < claim.at_s
    same_soc = abs(claim.soc - place.soc_at(claim.at_s)) <= _SAME_SOC
    if place.is_passing:
        return 2 if claim.plugged_s >= place.arrives_s else None
    if visit is None:
        if carried:
            return 1 if claim.plugged_s < slot_s else 3
        return 2 if claim.at_s < slot_s and same_soc else None
    if claim.at_s < place.arrives_s - _EARLY_S or (claim.visit_id and visit.id):
        return None
    if claim.leaves_s is not None and abs(claim.leaves_s - place.leaves_s) <= _SAME_TIME_S:
        return 1
    if carried:
        return None
    # Where other cars call too, one of those must not be kept until a visit's departure.
    if not passing or (claim.knows_type and kind not in passing):
        return 2
    on_time = abs(claim.at_s - place.arrives_s) <= _SAME_TIME_S
    return 2 if on_time and same_soc and claim.leaves_s is None else None


def _misfit(claim: Claim, place: Place) -> tuple[float, ...]:
    """In hours, with a tenth of the battery as one."""
    hours = 10 * abs(claim.soc - place.soc_at(claim.at_s))
    if place.visit is not None:
        hours += max(place.arrives_s - claim.at_s, 0) / 3600
        hours += max(claim.plugged_s - place.arrives_s, 0) / 3600
    if claim.leaves_s is not None:
        spare_h = (claim.leaves_s - place.leaves_s) / 3600
        hours += -4 * spare_h if spare_h < 0 else spare_h
    return (round(hours, 2),)
