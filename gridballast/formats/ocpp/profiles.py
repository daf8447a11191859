"""A verified plan as OCPP charging profiles. docs/ocpp.md gives the reasons."""

from datetime import timedelta

import numpy as np

from gridballast.formats.ocpp import payloads
from gridballast.formats.ocpp.caveats import (
    NEED_MORE_THAN_OCPP,
    find_caveats,
    find_operating_caveats,
)
from gridballast.formats.ocpp.cohorts import Cohorts, connection_w, followed, least_charge_w
from gridballast.formats.ocpp.records import (
    OcppCohort,
    OcppNumbering,
    OcppProfiles,
    OcppStation,
    OcppVersion,
)
from gridballast_model.analysis import check_trace_choice
from gridballast_model.analysis.inputs import verified_plan
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.charging import Station
from gridballast_model.request.hints import nearest
from gridballast_model.request.horizon import Horizon
from gridballast_model.request.stays import Pairing
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import StationPlan


def check_ocpp_choice(
    request: ScheduleRequest, station: str | None, scenario: str | None, numbering: OcppNumbering
) -> None:
    """Raise `InvalidInput` unless the request has this station and scenario, and ids differ."""
    known = [one.id for one in request.charging.stations]
    if station is not None and station not in known:
        cause = f"unknown station {station!r}{nearest(station, known)}"
        raise InvalidInput(InputFault("station", cause))
    check_trace_choice(request, None, scenario)
    chosen = (one for one in request.charging.stations if station in (None, one.id))
    first, limit_id = numbering.first_vehicle_id, numbering.limit_id
    last = first + max((one.chargers for one in chosen), default=0) - 1
    if first <= limit_id + 1 and limit_id <= last:
        cause = (
            f"vehicles would take the ids {first} to {last}, one for each charger, and replace "
            f"the station's limit, which has {limit_id} and {limit_id + 1}"
        )
        raise InvalidInput(InputFault("vehicle_id", cause))


def followed_scenario(request: ScheduleRequest, scenario: str | None = None) -> str | None:
    """Whose charging plan the profiles follow, or none if all scenarios share one."""
    scenarios = request.forecast.scenarios
    if request.options.charging_plan == "shared" or len(scenarios) == 1:
        return None
    # The expectation over scenarios is a plan for none of them.
    return scenario or max(scenarios, key=lambda one: one.probability).id


def ocpp_profiles(
    request: ScheduleRequest,
    result: ScheduleResult,
    version: OcppVersion,
    *,
    station: str | None = None,
    scenario: str | None = None,
    numbering: OcppNumbering | None = None,
) -> OcppProfiles:
    """Payloads for one station or all. The plan must pass the verifier."""
    numbering = numbering or OcppNumbering()
    check_ocpp_choice(request, station, scenario, numbering)
    verified_plan(request, result)
    scenario, plans = followed_scenario(request, scenario), result.stations or {}
    stations = {
        one.id: _station(request, one, plans[one.id], version, scenario, numbering)
        for one in request.charging.stations
        if station in (None, one.id)
    }
    kinds = {caveat.kind for one in stations.values() for caveat in one.caveats}
    return OcppProfiles(
        version=version,
        horizon=request.horizon,
        scenario=scenario,
        power_as_planned="discharge" not in kinds,
        needs_only_ocpp=not kinds & NEED_MORE_THAN_OCPP,
        placeholders=payloads.placeholders(version),
        stations=stations,
    )


def _station(
    request: ScheduleRequest,
    station: Station,
    plan: StationPlan,
    version: OcppVersion,
    scenario: str | None,
    numbering: OcppNumbering,
) -> OcppStation:
    horizon, limits, cohorts = request.horizon, request.microgrid.frequency, []
    arrays = Cohorts.of(station, plan.cohorts, horizon, scenario)
    watts = np.stack([arrays.asked_w, arrays.lowest_w, arrays.highest_w], -1).astype(int)
    for cohort, own, (start_s, end_s) in zip(
        plan.cohorts, watts, arrays.stays_s.tolist(), strict=True
    ):
        one, stay = followed(cohort, scenario), own[cohort.slot : cohort.slot + cohort.stay_slots]
        powers = [payloads.Power(*power) for power in stay.tolist()]
        pairing = Pairing(station, request.charging.vehicle_of(cohort.vehicle_type))
        settings = payloads.vehicle_settings(version, pairing, limits, powers)
        by_slot = dict(enumerate(settings, cohort.slot))
        cohorts.append(
            OcppCohort(
                slot=cohort.slot,
                plugs_in_at=horizon.slot_start(0) + timedelta(seconds=start_s),
                leaves_at=horizon.slot_start(0) + timedelta(seconds=end_s),
                vehicles=cohort.vehicles,
                start_group=cohort.start_group,
                visit=cohort.visit,
                visit_id=None if cohort.visit is None else request.forecast.visits[cohort.visit].id,
                vehicle_type=cohort.vehicle_type,
                profile=payloads.vehicle_profile(
                    version, numbering, horizon, (start_s, end_s), by_slot, least_charge_w(station)
                ),
                planned_power_kw=one.power_kw,
                inertia_kws_per_hz=one.inertia_kws_per_hz,
                over_frequency_inertia_kws_per_hz=one.over_frequency_inertia_kws_per_hz,
                fast_response_kw=one.fast_response_kw,
                over_frequency_fast_response_kw=one.over_frequency_fast_response_kw,
            )
        )
    return OcppStation(
        limit=_limit(arrays, horizon, version, numbering),
        planned_power_kw=(arrays.total(arrays.mean_w) / 1000).tolist(),
        cohorts=cohorts,
        caveats=find_caveats(request, station, plan, arrays, version, scenario),
        operating_caveats=find_operating_caveats(request, plan, arrays, version, numbering),
    )


def _limit(
    cohorts: Cohorts, horizon: Horizon, version: OcppVersion, numbering: OcppNumbering
) -> payloads.Payload:
    """All that the vehicles' own profiles let them draw, which changes as they come and go."""
    each = cohorts.highest_w if payloads.can_follow_frequency(version) else cohorts.asked_w
    # Not the net power: that can be negative, and would hold back the vehicles that charge.
    drawn = cohorts.over_time(np.maximum(each, 0)).clip(max=connection_w(cohorts.station))
    watts, starts_s = drawn.astype(int).tolist(), cohorts.changes_s.tolist()
    return payloads.station_limit(version, numbering, horizon, watts, starts_s)
