"""Whether frequency keeps its limits, and converters can give what they are set to."""

import numpy as np

from gridballast_model.verification.islanding import (
    Islanding,
    beyond_noise,
    has_real_dynamics,
    read_islanding,
)
from gridballast_model.verification.ledger import Floats, Ledger, tolerance
from gridballast_model.verification.margins import secured_margins
from gridballast_model.verification.plan import Plan, column
from gridballast_model.verification.supply import batteries_in_service
from gridballast_model.verification.swing import Deviations, integrate_swing

_INERTIA = "MW·s/Hz"
LIMITS = (
    ("rocof", "rocof_hz_per_s", "Hz/s"),
    ("nadir", "nadir_deviation_hz", "Hz"),
    ("steady_state", "steady_deviation_hz", "Hz"),
)
# Of a limit: how far the planner's integration may understate what this one finds.
_AGREEMENT = 0.01
_GAIN_MARGIN, _LEAST_DELAY_S = 1.5, 0.1


def check_frequency(ledger: Ledger, plan: Plan) -> None:
    """Islanding keeps the three limits, and the result claims no more than its dispatch gives."""
    islanding, reverse = read_islanding(plan), read_islanding(plan, reversed_trade=True)
    _check_reported(ledger, plan, islanding)
    planned = islanding.deviations(plan.request, islanding.lost_beyond_noise)
    _check_limits(ledger, plan, planned)
    _check_reported_figures(ledger, plan, islanding, planned)
    for event in (islanding, reverse):
        check_batteries(ledger, plan, event)
        most = beyond_noise(event.lost + event.margin)
        if (most > event.lost_beyond_noise).any():
            _check_limits(ledger, plan, event.deviations(plan.request, most))
        if has_real_dynamics(plan.request):
            check_stability(ledger, plan, event, most)


def _check_limits(ledger: Ledger, plan: Plan, deviations: Deviations) -> None:
    for name, field, unit in LIMITS:
        limit = getattr(plan.request.microgrid.frequency, f"max_{field}")
        ledger.at_most(name, getattr(deviations, field), limit, unit, plan.by_slot(), size=0)


def _check_reported_figures(
    ledger: Ledger, plan: Plan, islanding: Islanding, planned: Deviations
) -> None:
    limits, where, real = (
        plan.request.microgrid.frequency,
        plan.by_slot(),
        has_real_dynamics(plan.request),
    )
    if not real:
        # What the reported inertia, response and damping imply, at either end of the tolerance.
        given = map(plan.reported, ("inertia_mws_per_hz", "response_mw", "damping_mw_per_hz"))
        inertia, response, damping = given
        lost = np.abs(islanding.lost)
        losses = np.stack([beyond_noise(lost), lost + tolerance(lost)])
        implied = integrate_swing(losses, inertia, response, damping, limits.response_time_s)
    for _, field, unit in LIMITS:
        limit, figure = getattr(limits, f"max_{field}"), plan.reported(field)
        if real:
            low, high = getattr(planned, field) - _AGREEMENT * limit, limit
        else:
            low, high = getattr(implied, field)
        error = np.maximum(np.maximum(low - figure, figure - high), np.maximum(low - limit, 0))
        ledger.equal("reported_frequency", error, 0, unit, where, size=limit, detail=field)


def check_stability(ledger: Ledger, plan: Plan, event: Islanding, lost: Floats) -> None:
    """Gain times delay stays well under twice the inertia, so that no oscillation grows."""
    limits, defence = plan.request.microgrid.frequency, event.defence
    delay_s = max(limits.response_delay_s, _LEAST_DELAY_S)

    def steadying(inertia: Floats, lag_s: float, fast: Floats) -> Floats:
        acting = inertia / (1 + lag_s / delay_s)
        return 2 * acting - _GAIN_MARGIN * delay_s * fast / defence.full_at_hz

    gain = sum(governor.gain for governor in defence.governors)
    parts = [2 * defence.machines, -_GAIN_MARGIN * limits.response_delay_s * gain + 0 * lost]
    batteries = defence.inverters[: len(plan.request.microgrid.batteries)]
    parts += [steadying(each.inertia, each.lag_s, each.fast) for each in batteries]
    for service in event.services:
        kind, per_mw = service.kind, 1 / (2 * limits.max_rocof_hz_per_s)
        either = np.stack([service.offered, service.creditable])
        both = steadying(either * per_mw * kind.inertia, kind.lag_s, either * bool(kind.fast_s))
        parts.append(both.min(axis=0))
    margin, size = np.sum(parts, axis=0), 10 * (1 + np.abs(parts).sum(axis=0))
    ledger.at_most("stability", 0, margin, _INERTIA, plan.by_slot(), size=size, only=lost > 0)


def check_batteries(ledger: Ledger, plan: Plan, event: Islanding) -> None:
    """Each battery has the headroom and the energy for its settings."""
    batteries, limits = plan.request.microgrid.batteries, plan.request.microgrid.frequency
    if not batteries:
        return
    where, rising = plan.by_asset(batteries), event.rising[:, None]
    setting, fast, headroom = (
        np.stack([getattr(each, field) for each in event.defence.inverters[: len(batteries)]], 1)
        for field in ("inertia", "fast", "headroom")
    )
    headroom = np.maximum(headroom, 0)  # Less than none is the power check's to report.
    swing, quick = 2 * limits.max_rocof_hz_per_s * setting, column(batteries, "fast_response_s") > 0
    size = np.maximum(column(batteries, "max_charge_mw"), column(batteries, "max_discharge_mw"))
    for name, mw, most, only in (
        ("battery_inertia", swing, headroom * column(batteries, "synthetic_inertia"), None),
        ("battery_response", fast, headroom * quick, quick | (fast != 0)),
    ):
        ledger.at_most(name, mw, most, "MW", where, size=size, only=only)
        ledger.at_most(name, 0, mw, "MW", where, size=size, only=only, detail="at least 0")
    cap = column(batteries, "max_inertia_constant_s") * size / limits.nominal_hz
    cap = cap * batteries_in_service(plan)
    ledger.at_most("inertia_cap", setting, cap, _INERTIA, where, size=cap, only=~np.isnan(cap))

    size, ends = column(batteries, "capacity_mwh"), np.stack(plan.battery_energy)
    spare = np.where(
        rising,
        (column(batteries, "max_soc") * size - ends.max(axis=0))
        / column(batteries, "charge_efficiency"),
        (ends.min(axis=0) - column(batteries, "min_soc") * size)
        * column(batteries, "discharge_efficiency"),
    ).clip(0)  # A battery that is outside its limits has none.
    # Against a fall, planned discharge has to be kept up along with the response.
    power = plan.assets("batteries", "power_mw")
    drawn = fast - np.where(rising, np.maximum(-power, 0), power)
    held = np.maximum(drawn, 0) * (fast > 0) * limits.fast_response_hold_s
    needed = (2 * setting * limits.max_nadir_deviation_hz + held) / 3600
    ledger.at_most(
        "battery_inertia_energy", needed, spare, "MWh", where, size=size, only=needed > 0
    )


def _check_reported(ledger: Ledger, plan: Plan, islanding: Islanding) -> None:
    where, credited = plan.by_slot(), plan.reported("ev_inertia_mws_per_hz")
    most, size = islanding.ev_creditable, islanding.ev_offered
    ledger.at_most("inertia_credit", credited, most, _INERTIA, where, size=size)
    ledger.at_most("inertia_credit", 0, credited, _INERTIA, where, size=size, detail="at least 0")
    for field, expected in (
        ("generator_inertia_mws_per_hz", islanding.generator_inertia),
        ("battery_inertia_mws_per_hz", islanding.battery_inertia),
        ("ev_inertia_offered_mws_per_hz", islanding.ev_offered),
        ("inertia_mws_per_hz", islanding.firm_inertia + credited),
    ):
        given = plan.reported(field)
        ledger.equal("reported_inertia", given, expected, _INERTIA, where, size=given, detail=field)
    for field in ("import_mw", "export_mw"):
        given, trade, detail = (
            plan.reported(f"lost_{field}"),
            plan.dispatched(field),
            f"lost_{field}",
        )
        ledger.equal("reported_lost_trade", given, trade, "MW", where, size=trade, detail=detail)
    given, most = plan.reported("response_mw"), islanding.response
    ledger.at_most("reported_response", given, most, "MW", where, size=most)
    ledger.at_most("reported_response", 0, given, "MW", where, size=most, detail="at least 0")
    given, damping = plan.reported("damping_mw_per_hz"), islanding.damping
    ledger.equal("reported_damping", given, damping, "MW/Hz", where, size=damping)
    _check_reported_extras(ledger, plan, islanding)


def _check_reported_extras(ledger: Ledger, plan: Plan, islanding: Islanding) -> None:
    """The figures that only some results have."""
    where, figures = plan.by_slot(), plan.parts.inertia.scenarios.values()
    if any(own.import_margin_mw is not None for own in figures):
        for field, margin in zip(("import", "export"), secured_margins(plan), strict=True):
            given, detail = plan.reported(f"{field}_margin_mw"), f"{field}_margin_mw"
            ledger.equal(
                "reported_lost_trade", given, margin, "MW", where, size=margin, detail=detail
            )
    batteries = plan.request.microgrid.batteries
    fast = [each.fast for each in islanding.defence.inverters]
    for field, parts in (
        ("fast_response_mw", fast),
        ("ev_fast_response_mw", fast[len(batteries) :]),
    ):
        given, most = plan.reported(field), sum(parts)
        ledger.at_most(
            "reported_response", given, most, "MW", where, size=given, only=given != 0, detail=field
        )

    both = [
        plan.battery_settings(f"{way}_frequency", "inertia_mws_per_hz") for way in ("over", "under")
    ]
    if np.any(both):
        given, named = (
            plan.assets("batteries", "inertia_mws_per_hz"),
            np.where(islanding.rising[:, None], *both),
        )
        where, detail = plan.by_asset(batteries), "the same in the direction's own settings"
        ledger.equal("battery_inertia", given, named, _INERTIA, where, size=given, detail=detail)
