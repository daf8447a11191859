"""The course of frequency after one islanding."""

from dataclasses import replace

import numpy as np

from gridballast_model.analysis.inputs import require_whole, verified_plan
from gridballast_model.analysis.records import FrequencyTrace
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.fields import nearest
from gridballast_model.result import ScheduleResult
from gridballast_model.rules.swing import Swing
from gridballast_model.verification.islanding import beyond_noise, has_real_dynamics, read_islanding
from gridballast_model.verification.ledger import ABSOLUTE_TOLERANCE, Floats
from gridballast_model.verification.transient import Defence, Relay, integrate_steps

_RESPONSE_TIMES = 3
_POINTS = 301
# Shares of the greatest deviation: how near to its end frequency has settled, and how far the
# straight lines between points may stray from its course.
_SETTLED, _STRAY = 0.02, 0.001


def check_trace_choice(request: ScheduleRequest, slot: int | None, scenario: str | None) -> None:
    """Raise `InvalidInput` unless the request has this slot and scenario."""
    if slot is not None:
        require_whole("slot", slot, 0, request.horizon.steps - 1)
    known = [one.id for one in request.forecast.scenarios]
    if scenario is not None and scenario not in known:
        cause = f"unknown scenario {scenario!r}{nearest(scenario, known)}"
        raise InvalidInput(InputFault("scenario", cause))


def frequency_trace(
    request: ScheduleRequest,
    result: ScheduleResult,
    *,
    slot: int | None = None,
    scenario: str | None = None,
) -> FrequencyTrace:
    """Trace an islanding. A slot or scenario left open is the one with the deepest nadir."""
    check_trace_choice(request, slot, scenario)
    plan, limits = verified_plan(request, result), request.microgrid.frequency
    figures = plan.parts.inertia.scenarios
    scenario, slot = max(
        (
            (name, index)
            for name in (plan.scenarios if scenario is None else [scenario])
            for index in (range(plan.steps) if slot is None else [slot])
        ),
        key=lambda at: figures[at[0]].nadir_deviation_hz[at[1]],
    )
    event = {field: values[slot] for field, values in figures[scenario] if values}
    trade = event["lost_import_mw"] - event["lost_export_mw"]
    lost = abs(trade) if abs(trade) > ABSOLUTE_TOLERANCE else 0.0
    cell, armed_mw = (list(plan.scenarios).index(scenario), slot), None
    if has_real_dynamics(request):
        defence = _one_islanding(read_islanding(plan).defence, cell)
        # As verified: with no machines, a loss that passes the headroom by rounding has no bound.
        verified = float(beyond_noise(np.asarray(lost)))
        time_s, deviation, nadir_time_s = _real_course(verified, defence)
        if defence.relays:
            armed_mw = float(sum(relay.mw for relay in defence.relays))
    else:
        given = ("inertia_mws_per_hz", "response_mw", "damping_mw_per_hz")
        inertia, response, damping = (np.asarray(event[field]) for field in given)
        swing = Swing(np.asarray(lost), inertia, response, damping, limits)
        time_s, deviation, nadir_time_s = _ideal_course(swing, event["steady_deviation_hz"])
    known = event | limits.model_dump()
    return FrequencyTrace(
        slot=slot,
        slot_start=request.horizon.slot_start(slot),
        scenario=scenario,
        armed_mw=armed_mw,
        nadir_time_s=nadir_time_s,
        time_s=time_s.tolist(),
        frequency_hz=(limits.nominal_hz - np.sign(trade) * deviation).tolist(),
        **{field: known[field] for field in known.keys() & FrequencyTrace.model_fields},
    )


def _ideal_course(swing: Swing, steady_hz: float) -> tuple[Floats, Floats, float | None]:
    """The times, the deviation at each, and when frequency turns back, if it does."""
    turning = swing.turning_time()
    turns = swing.deviation(turning) >= steady_hz or not swing.lost
    grid = np.linspace(0, _RESPONSE_TIMES * swing.limits.response_time_s, _POINTS)
    time_s = np.union1d(grid, turning)
    # Response is there to restore frequency, and backs off rather than push it past nominal.
    return time_s, np.maximum(swing.deviation(time_s), 0), float(turning) if turns else None


def _real_course(lost: float, defence: Defence) -> tuple[Floats, Floats, float | None]:
    """The same from the verifier's integration: an even grid, and more points where it bends."""
    least_s = _RESPONSE_TIMES * defence.limits.response_time_s
    # The integration outlasts every relay, so an empty one keeps it going for long enough.
    lasting = replace(defence, relays=[*defence.relays, Relay(np.zeros(()), least_s / 2)])
    with np.errstate(divide="ignore", invalid="ignore"):
        times, course = map(np.array, zip(*integrate_steps(np.asarray(lost), lasting), strict=True))
    peak = int(np.abs(course).argmax())
    greatest = abs(course[peak])
    ending = max(float(defence.settled(np.asarray(lost))), abs(course[-1]))
    turning_s = float(times[peak]) if greatest >= ending * (1 + _STRAY) else None

    moving_s = times[np.abs(course - course[-1]) > _SETTLED * greatest].max(initial=0)
    end_s = min(max(least_s, np.ceil(moving_s), np.ceil(turning_s or 0)), times[-1])
    time_s = np.union1d(np.linspace(0, end_s, _POINTS), turning_s or 0)
    for _ in range(_POINTS):
        drawn = np.interp(times, time_s, np.interp(time_s, times, course))
        stray = np.abs(drawn - course) * (times <= end_s)
        if stray.max() <= _STRAY * greatest:
            break
        time_s = np.union1d(time_s, times[stray.argmax()])
    return time_s, np.interp(time_s, times, course), turning_s


def _one_islanding(defence: Defence, cell: tuple[int, int]) -> Defence:
    return replace(
        defence,
        machines=defence.machines[cell],
        damping=defence.damping[cell],
        ramp=defence.ramp[cell],
        governors=[replace(g, gain=g.gain[cell], most=g.most[cell]) for g in defence.governors],
        inverters=[
            replace(i, inertia=i.inertia[cell], fast=i.fast[cell], headroom=i.headroom[cell])
            for i in defence.inverters
        ],
        relays=[replace(relay, mw=relay.mw[cell]) for relay in defence.relays],
    )
