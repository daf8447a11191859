"""A plan's limits on trade and on each station, as one figure a slot."""

from typing import Any

import numpy as np

from gridballast.formats.ocpp.profiles import ocpp_profiles
from gridballast.operation.overview import PlanLimits, SlotLimits
from gridballast_model.analysis import operating_envelope
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.horizon import Horizon
from gridballast_model.result import ScheduleResult
from gridballast_model.result.envelope import EnvelopeSlot
from gridballast_model.result.parts import ScenarioDispatch


def plan_limits(request: ScheduleRequest, result: ScheduleResult) -> PlanLimits:
    """For a plan that passes the verifier. With real dynamics this takes seconds."""
    envelope = operating_envelope(request, result)
    assert result.dispatch is not None
    dispatch = result.dispatch.scenarios[envelope.scenario]
    profiles = ocpp_profiles(request, result, "1.6", scenario=envelope.scenario).stations
    highest = {name: _highest_kw(one.limit, request.horizon) for name, one in profiles.items()}
    slots = [
        _slot(one, dispatch, {name: kw[one.slot] for name, kw in highest.items()})
        for one in envelope.slots
    ]
    return PlanLimits(scenario=envelope.scenario, slots=slots)


def _slot(
    rule: EnvelopeSlot, dispatch: ScenarioDispatch, station_kw: dict[str, float]
) -> SlotLimits:
    slot = rule.slot
    net = dispatch.load_mw[slot] - sum(one.output_mw[slot] for one in dispatch.renewables.values())
    # The plan's own trade is verified, and the curve errs towards less or may stop short of it.
    most = {"max_import_mw": dispatch.import_mw[slot], "max_export_mw": dispatch.export_mw[slot]}
    for points in (curve.points for curve in rule.curves if curve.basis == "plan"):
        at = points.net_load_mw
        if at[0] - 1e-6 <= net <= at[-1] + 1e-6:
            most = {
                name: max(own, float(np.interp(net, at, getattr(points, name))))
                for name, own in most.items()
            }
    return SlotLimits(net_load_mw=net, station_kw=station_kw, **most)


def _highest_kw(payload: dict[str, Any], horizon: Horizon) -> list[float]:
    periods = payload["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"]
    slot_s, highest = 60 * horizon.step_minutes, np.zeros(horizon.steps)
    starts = [period["startPeriod"] for period in periods]
    for period, start, end in zip(
        periods, starts, [*starts[1:], slot_s * horizon.steps], strict=True
    ):
        slots = slice(start // slot_s, -(-end // slot_s))
        highest[slots] = highest[slots].clip(min=period["limit"] / 1000)
    return list(highest)
