"""Who is plugged in at a moment, and which of the plan's profiles each is taken to follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridballast.operation.measured_visits import as_measured
from gridballast.operation.now.prepared import PreparedPlan, When
from gridballast.operation.state import State
from gridballast.operation.stays import Stay
from gridballast_model.request.charging import PluggedVehicles
from gridballast_model.request.stays import Pairing
from gridballast_model.result.parts import Cohort

_SAME_SOC = 6  # decimals
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Profile:
    """What the plan has one charger do. Pairs are against falling, and rising, frequency."""

    power_kw: float
    inertia: tuple[float, float]
    fast_kw: tuple[float, float]
    shortfall_kwh: float


@dataclass(frozen=True)
class Group:
    """Vehicles at one station that are alike."""

    station: int
    pairing: Pairing
    vehicles: int
    soc: float
    target_soc: float
    leaves_h: float
    profile: Profile | None = None
    """None for vehicles that the plan did not expect."""
    plugged: int | None = None
    visit: int | None = None
    reported: bool = False
    fleet: int = 0
    """Above 0 for vehicles that are only expected. Those with one number come together."""
    at_stake: bool = False
    """Whether the plan secures the trade without their power."""


def who_is_there(plan: PreparedPlan, scenario: str, when: When, state: State) -> list[Group]:
    """In order of station. Vehicles of which the state says nothing are as planned."""
    request = plan.request
    booked = [Stay(visit, index) for index, visit in enumerate(request.forecast.visits)]
    stays = as_measured(booked, state.visits, when.at) if state.visits else []
    reported = [stay for stay in stays if stay.report]
    named, groups = {stay.index for stay in reported}, []
    for index, station in enumerate(request.charging.stations):
        planned = list(_planned(plan, scenario, when, index))
        passing = [group for group in planned if group.visit is None]
        if (own := state.stations.get(station.id)) and own.plugged is not None:
            plugged = enumerate(own.plugged)
            passing = _matched([_plugged(plan, index, n, p) for n, p in plugged], passing)
        groups += passing
        groups += [g for g in planned if g.visit is not None and g.visit not in named]
        here = [stay for stay in reported if stay.visit.station == station.id]
        for visit in dict.fromkeys(stay.index for stay in here):
            expected = [group for group in planned if group.visit == visit]
            parts = (stay for stay in here if stay.index == visit)
            there = [_visiting(plan, when, index, stay, expected) for stay in parts]
            groups += _matched([group for group in there if group], expected)
    return groups


def _pairing(plan: PreparedPlan, station: int, vehicle_type: str | None) -> Pairing:
    charging = plan.request.charging
    return Pairing(charging.stations[station], charging.vehicle_of(vehicle_type))


def _planned(plan: PreparedPlan, scenario: str, when: When, index: int) -> Iterator[Group]:
    request, now = plan.request, when.slot + when.passed
    station = request.charging.stations[index]
    pooled, fleets = request.options.risk.method == "pooled", dict[object, int]()
    for number, cohort in enumerate(plan.cohorts.get((station.id, when.slot), ())):
        begins = cohort.slot + 1 - cohort.first_slot_share
        ends = cohort.slot + cohort.stay_slots - 1 + cohort.last_slot_share
        if not begins - _ROUNDING <= now < ends - _ROUNDING * (cohort.last_slot_share < 1):
            continue
        begins = max(begins, when.slot)
        presence = min(ends, when.slot + 1) - begins
        pairing = _pairing(plan, index, cohort.vehicle_type)
        target = pairing.vehicle.departure_soc
        if cohort.visit is None:
            doubtful, at_stake = cohort.start_group is None, plan.uncertain[index, when.slot]
            fleet: object = (cohort.slot, cohort.vehicle_type)
        else:
            visit, fleet = request.forecast.visits[cohort.visit], number
            doubtful = at_stake = visit.no_show_probability > 0
            target = target if visit.target_soc is None else visit.target_soc
        soc, profile = _following(cohort, scenario, when.slot, presence, (now - begins) / presence)
        yield Group(
            index,
            pairing,
            cohort.vehicles,
            soc,
            max(target, cohort.arrival_soc),
            (ends - now) * request.horizon.step_h,
            profile,
            visit=cohort.visit,
            fleet=fleets.setdefault(fleet, len(fleets) + 1) if doubtful else 0,
            at_stake=bool(at_stake and pooled),
        )


def _following(
    cohort: Cohort, scenario: str, slot: int, presence: float, done: float
) -> tuple[float, Profile]:
    """The SoC when so much of the cohort's time in the slot is over, and what it does then."""
    own, age = cohort.scenarios[scenario] if cohort.scenarios else cohort, slot - cohort.slot
    before = own.soc[age - 1] if age else cohort.arrival_soc
    under, over = (
        series[age] if series else 0
        for series in (own.fast_response_kw, own.over_frequency_fast_response_kw)
    )
    inertia = own.inertia_kws_per_hz[age], own.over_frequency_inertia_kws_per_hz[age]
    profile = Profile(own.power_kw[age] / presence, inertia, (under, over), cohort.shortfall_kwh)
    return min(max(before + done * (own.soc[age] - before), 0), 1), profile


def _plugged(plan: PreparedPlan, station: int, number: int, given: PluggedVehicles) -> Group:
    pairing = _pairing(plan, station, given.vehicle_type)
    target, leaves_h = pairing.vehicle.departure_soc, given.leaves_within_h or pairing.max_stay_h
    return Group(station, pairing, given.vehicles, given.soc, target, leaves_h, plugged=number)


def _visiting(
    plan: PreparedPlan, when: When, station: int, stay: Stay, expected: Sequence[Group]
) -> Group | None:
    visit = stay.visit
    if not visit.arrives_at <= when.at < visit.leaves_at:
        return None
    pairing, soc = _pairing(plan, station, visit.vehicle_type), visit.soc
    if "soc" not in stay.reported and expected:
        planned = min(group.soc for group in expected)
        soc = min(soc, planned) if visit.arrives_at > stay.booking.arrives_at else planned
    target = pairing.vehicle.departure_soc if visit.target_soc is None else visit.target_soc
    leaves_h = (visit.leaves_at.timestamp() - when.at.timestamp()) / 3600
    group = Group(station, pairing, visit.vehicles, soc, target, leaves_h, visit=stay.index)
    group = replace(group, reported=True)
    if visit.no_show_probability and expected:  # The report does not say that they came.
        return replace(group, fleet=expected[0].fleet, at_stake=expected[0].at_stake)
    return None if visit.no_show_probability else group


def _matched(there: Sequence[Group], expected: Sequence[Group]) -> list[Group]:
    """Each takes the place of a planned vehicle of its type, the nearest in SoC first.

    Where that leaves a choice, the places that stay empty are those that offer the most.
    """
    left, places = [group.vehicles for group in there], [group.vehicles for group in expected]
    apart = np.subtract.outer([group.soc for group in there], [group.soc for group in expected])
    offers = [sum(g.profile.inertia + g.profile.fast_kw) if g.profile else 0 for g in expected]
    order = np.lexsort((np.tile(offers, len(there)), np.abs(apart).round(_SAME_SOC).ravel()))
    parts: list[list[Group]] = [[] for _ in there]
    for pair in order.tolist():
        one, place = divmod(pair, len(expected))
        if left[one] and places[place]:
            group, planned = there[one], expected[place]
            if group.pairing.vehicle is planned.pairing.vehicle:
                count = min(left[one], places[place])
                left[one], places[place] = left[one] - count, places[place] - count
                parts[one].append(replace(group, vehicles=count, profile=planned.profile))
    for group, own, count in zip(there, parts, left, strict=True):
        own += [replace(group, vehicles=count)] if count else []
    return [group for own in parts for group in own]
