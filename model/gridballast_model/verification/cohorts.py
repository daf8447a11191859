"""What each vehicle does: its power, energy and settings."""

import numpy as np

from gridballast_model.verification.ledger import Flags, Floats, Ledger, Where
from gridballast_model.verification.plan import Plan
from gridballast_model.verification.stays import check_stays
from gridballast_model.verification.tables import column

FALLING_SETTING = "inertia_kws_per_hz"
RISING_SETTING = "over_frequency_inertia_kws_per_hz"
FALLING_RESPONSE = "fast_response_kw"
RISING_RESPONSE = "over_frequency_fast_response_kw"


def offered_kw(plan: Plan, *, rising: bool) -> Floats:
    """The headroom that one vehicle's settings take, charging plan x entry."""
    setting = plan.entries(RISING_SETTING if rising else FALLING_SETTING)
    swing = 2 * plan.request.microgrid.frequency.max_rocof_hz_per_s * setting
    return np.maximum(swing, plan.entries(RISING_RESPONSE if rising else FALLING_RESPONSE))


def check_cohorts(ledger: Ledger, plan: Plan) -> None:
    """Every vehicle can follow its plan, and leaves with what it was promised."""
    gained = _gained_kwh(plan)
    check_stays(ledger, plan, gained[:, plan.cohorts.length.cumsum() - 1])
    _check_energy(ledger, plan, gained)
    check_power(ledger, plan)
    check_settings(ledger, plan)
    _check_expectations(ledger, plan)


def by_entry(plan: Plan) -> Where:
    """Labels for charging plan x entry."""
    return plan.by_charging_plan(plan.cohorts.entry_station, plan.cohorts.entry_slot)


def _gained_kwh(plan: Plan) -> Floats:
    """From plugging in to the end of each entry."""
    cohorts, specs, power = plan.cohorts, plan.cohorts.entry_specs, plan.entries("power_kw")
    # One power a slot sets the gain, so energy burnt by charging and discharging at once shows.
    gained = plan.step_h * np.where(
        power > 0, power * specs.charge_efficiency, power / specs.discharge_efficiency
    )
    for age in range(1, cohorts.length.max(initial=0)):
        entries = np.flatnonzero(cohorts.age == age)
        gained[:, entries] += gained[:, entries - 1]
    return gained


def _check_energy(ledger: Ledger, plan: Plan, gained: Floats) -> None:
    cohorts, where, size = plan.cohorts, by_entry(plan), plan.cohorts.entry_specs.battery_kwh
    energy = cohorts.soc[cohorts.owner] * size + gained
    ledger.equal("vehicle_energy", plan.entries("soc") * size, energy, "kWh", where, size=size)
    low, high = (soc[cohorts.owner] for soc in cohorts.soc_band)
    ledger.at_most("vehicle_soc", low * size, energy, "kWh", where, size=size, detail="min_soc")
    ledger.at_most("vehicle_soc", energy, high * size, "kWh", where, size=size, detail="max_soc")


def check_power(ledger: Ledger, plan: Plan) -> None:
    """Each charger keeps its greatest and its least power."""
    where, power, presence = by_entry(plan), plan.entries("power_kw"), plan.cohorts.presence
    specs = plan.cohorts.entry_specs
    size = specs.rating_kw
    for detail, value, limit in (
        ("max_charge_kw", power, specs.max_charge_kw * presence),
        ("max_discharge_kw", -power, specs.max_discharge_kw * (presence == 1)),
    ):
        ledger.at_most("vehicle_power", value, limit, "kW", where, size=size, detail=detail)
    into_gap = np.minimum(power, specs.min_charge_kw * presence - power)
    ledger.at_most("min_charge", into_gap, 0, "kW", where, size=size, only=specs.min_charge_kw > 0)


def check_settings(ledger: Ledger, plan: Plan) -> None:
    """Each vehicle has the headroom and the energy for its settings."""
    request, where, power = plan.request, by_entry(plan), plan.entries("power_kw")
    specs, station = plan.cohorts.entry_specs, plan.cohorts.entry_station
    charge, discharge, size = specs.max_charge_kw, specs.max_discharge_kw, specs.rating_kw
    presence = plan.cohorts.presence
    limits, exports = request.microgrid.frequency, request.microgrid.grid.max_export_mw > 0
    constant = column(plan.stations, "max_inertia_constant_s")[station, 0]
    fast = ~np.isnan(column(plan.stations, "fast_response_s")[station, 0])
    for field, response, headroom in (
        (FALLING_SETTING, FALLING_RESPONSE, (power + discharge) * (presence == 1)),
        (RISING_SETTING, RISING_RESPONSE, (charge - power) * (presence == 1) * exports),
    ):
        setting, most = plan.entries(field), headroom * request.options.ev_inertia
        swing = 2 * limits.max_rocof_hz_per_s * setting
        ledger.at_most("charger_inertia", swing, most, "kW", where, size=size, detail=field)
        ledger.at_most("charger_inertia", 0, swing, "kW", where, size=size, detail=field)
        cap, capped = constant * size / limits.nominal_hz, ~np.isnan(constant)
        ledger.at_most("inertia_cap", setting, cap, "kW·s/Hz", where, size=size, only=capped)
        given = plan.entries(response)
        for low, high, only in (
            (swing, given, fast),
            (np.abs(given), headroom * fast, fast | (given != 0)),
        ):
            ledger.at_most(
                "charger_response", low, high, "kW", where, size=size, only=only, detail=response
            )
    _check_response_energy(ledger, plan, fast)


def _check_response_energy(ledger: Ledger, plan: Plan, fast: Flags) -> None:
    """At both ends of the slot, a vehicle has the energy or the room to hold its fast response."""
    specs, cohorts, power = plan.cohorts.entry_specs, plan.cohorts, plan.entries("power_kw")
    start, soc, size = cohorts.soc[cohorts.owner], plan.entries("soc"), specs.battery_kwh
    ends = np.stack([np.where(cohorts.age == 0, start, np.roll(soc, 1, axis=1)), soc])
    low, high = (limit[cohorts.owner] for limit in cohorts.soc_band)
    stored = (ends.min(axis=0) - low) * specs.discharge_efficiency
    room = (high - ends.max(axis=0)) / specs.charge_efficiency
    hours, where = plan.request.microgrid.frequency.fast_response_hold_s / 3600, by_entry(plan)
    for field, stopped, spare in (
        (FALLING_RESPONSE, power, stored),
        (RISING_RESPONSE, np.maximum(-power, 0), room),
    ):
        needed = (plan.entries(field) - stopped) * hours
        ledger.at_most(
            "charger_response_energy",
            needed,
            spare * size,
            "kWh",
            where,
            size=size * (1 + hours),
            only=fast,
            detail=field,
        )


def _check_expectations(ledger: Ledger, plan: Plan) -> None:
    cohorts, spread = plan.cohorts, plan.expectation_spread
    for field, source, unit in (
        ("power_mw", "power_kw", "MW"),
        ("inertia_offered_mws_per_hz", FALLING_SETTING, "MW·s/Hz"),
    ):
        given, sums = plan.station_series(field), plan.charging(source)
        size, where = np.abs(sums).max(axis=0) * spread, plan.by_station()
        expected = plan.expected(sums)
        ledger.equal("station_totals", given, expected, unit, where, size=size, detail=field)
    if not plan.per_scenario:
        return
    where = Where(asset=by_entry(plan).asset, slot=cohorts.entry_slot)
    for field, unit in (
        ("power_kw", "kW"),
        ("soc", "SoC"),
        (FALLING_SETTING, "kW·s/Hz"),
        (RISING_SETTING, "kW·s/Hz"),
        (FALLING_RESPONSE, "kW"),
        (RISING_RESPONSE, "kW"),
    ):
        given = np.array(
            [v for c in cohorts.records for v in getattr(c, field) or [0] * len(c.soc)]
        )
        plans = plan.entries(field)
        size, expected = np.abs(plans).max(axis=0) * spread, plan.expected(plans)
        ledger.equal("cohort_expectation", given, expected, unit, where, size=size, detail=field)
