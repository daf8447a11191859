"""Checks a site at one moment: as it is measured, or as it is advised to run."""

import numpy as np

from gridballast_model.result.schedule import Verification
from gridballast_model.result.setpoints import Setpoints
from gridballast_model.verification import cohorts, supply
from gridballast_model.verification.frequency import LIMITS, check_batteries, check_stability
from gridballast_model.verification.instant import Instant, Situation
from gridballast_model.verification.islanding import (
    beyond_noise,
    has_real_dynamics,
    read_islanding,
)
from gridballast_model.verification.ledger import Ledger
from gridballast_model.verification.plan import column
from gridballast_model.verification.tables import total


def verify_measured(situation: Situation, setpoints: Setpoints) -> Verification:
    """Whether the site is secure as it stands. Its meters need not agree exactly."""
    ledger = Ledger()
    with np.errstate(all="ignore"):
        _check_security(ledger, Instant(situation, setpoints, hours=0), advised=False)
    return ledger.verdict()


def verify_advice(situation: Situation, setpoints: Setpoints) -> Verification:
    """Whether the setpoints are secure, and can be reached and kept up until the slot ends."""
    ledger = Ledger()
    with np.errstate(all="ignore"):
        plan = Instant(situation, setpoints, situation.hours)
        _check_security(ledger, plan, advised=True)
        supply.check_balance(ledger, plan)
        supply.check_renewables_and_shedding(ledger, plan)
        supply.check_armed_load(ledger, plan)
        supply.check_battery_power(ledger, plan)
        _check_generators(ledger, plan)
        _check_stores(ledger, plan)
    return ledger.verdict()


def _check_security(ledger: Ledger, plan: Instant, *, advised: bool) -> None:
    _check_islandings(ledger, plan)
    supply.check_trade(ledger, plan)
    supply.check_grid_forming(ledger, plan)
    cohorts.check_settings(ledger, plan)
    _check_offers(ledger, plan)
    if (network := plan.request.microgrid.network) is None:
        return
    from gridballast_model.verification.network import check_power_flow, injected_mva

    flows = check_power_flow(ledger, plan, network)
    if advised and flows is not None:
        size, given = 1 + np.abs(injected_mva(plan, network)).sum(), plan.setpoints
        ledger.equal("network_trade", given.import_mw, flows.grid_mva.real, "MW", size=size)
        ledger.equal("network_losses", given.losses_mw, flows.losses_mw, "MW", size=size)


def _check_islandings(ledger: Ledger, plan: Instant) -> None:
    limits, real = plan.request.microgrid.frequency, has_real_dynamics(plan.request)
    for name, field, unit in LIMITS:
        ledger.at_most(name, 0, getattr(limits, f"max_{field}"), unit)
    for event in (read_islanding(plan), read_islanding(plan, reversed_trade=True)):
        check_batteries(ledger, plan, event)
        # Relays that drop more than is imported leave a surplus, as a lost export does.
        most = beyond_noise(event.lost + event.margin + event.rising * plan.armed.sum())
        for lost in {most.item(), event.lost_beyond_noise.item() if real else 0} - {0}:
            deviations = event.deviations(plan.request, np.array([[lost]]))
            for name, field, unit in LIMITS:
                limit = getattr(limits, f"max_{field}")
                ledger.at_most(name, getattr(deviations, field), limit, unit, size=0)
        if real:
            check_stability(ledger, plan, event, most)


def _check_offers(ledger: Ledger, plan: Instant) -> None:
    """Vehicles that are about to leave offer nothing, and a station's connection carries it all."""
    present, where = plan.cohorts, plan.by_station()
    limit, power = column(plan.stations, "max_power_kw") / 1000, plan.entries_in_mega("power_kw")
    fleets, fleet = np.unique([present.station, plan.situation.fleet], axis=1, return_inverse=True)
    for rising, sign in ((False, -1), (True, 1)):
        offer = cohorts.offered_kw(plan, rising=rising) * present.vehicles / 1000
        ledger.equal("leaving_vehicles", offer, 0, "MW", size=0, only=~plan.staying)
        reaches = total(offer + sign * power, fleet.ravel(), fleets.shape[1]).clip(0)
        reach, offering = (
            total(mw, station, len(limit)).T
            for mw, station in ((reaches, fleets[0]), (offer, present.station))
        )
        limited = ~np.isnan(limit) & (offering > 0)
        ledger.at_most("station_headroom", reach, limit, "MW", where, size=limit, only=limited)


def _check_generators(ledger: Ledger, plan: Instant) -> None:
    groups, situation = plan.request.microgrid.generators, plan.situation
    on, output = plan.assets("generators", "units_on"), plan.assets("generators", "output_mw")
    where, rated, least = (
        plan.by_asset(groups),
        column(groups, "rated_mw"),
        column(groups, "min_mw"),
    )
    size = rated * np.maximum(on, 1)
    ledger.at_most("generator_limits", output, rated * on, "MW", where, size=size)
    ledger.at_most("generator_limits", least * on, output, "MW", where, size=size)
    fewest, most = (units[:, None] for units in situation.units)
    ledger.at_most("commitment", np.maximum(fewest - on, on - most), 0, "units", where)

    was_on, ramp = situation.units_on[:, None], column(groups, "ramp_mw_per_h")
    before = situation.output_mw[:, None].clip(least * was_on, rated * was_on)
    ramp = ramp * situation.request.horizon.step_h
    starts, stops, jump = (on - was_on).clip(0), (was_on - on).clip(0), np.maximum(ramp, least)
    steady = ramp * (on - starts)
    beyond = np.maximum(
        output - before - steady - jump * starts, before - output - steady - rated * stops
    )
    ledger.at_most("ramps", beyond, 0, "MW", where, size=size, only=~np.isnan(ramp))


def _check_stores(ledger: Ledger, plan: Instant) -> None:
    """Batteries and vehicles keep their power, and stay within their SoC limits."""
    batteries, (before, after) = plan.request.microgrid.batteries, plan.battery_energy
    size, where = column(batteries, "capacity_mwh"), plan.by_asset(batteries)
    low = np.minimum(column(batteries, "min_soc") * size, before)
    high = np.maximum(column(batteries, "max_soc") * size, before)
    ledger.at_most("battery_soc", np.maximum(low - after, after - high), 0, "MWh", where, size=size)

    cohorts.check_power(ledger, plan)
    (low, high), soc, where = plan.cohorts.soc_band, plan.entries("soc"), cohorts.by_entry(plan)
    ledger.at_most("vehicle_soc", np.maximum(low - soc, soc - high), 0, "SoC", where, size=1)
    drawn, where = plan.charging("power_kw"), plan.by_station()
    limit = column(plan.stations, "max_power_kw") / 1000
    ledger.at_most(
        "station_power", np.abs(drawn), limit, "MW", where, size=limit, only=~np.isnan(limit)
    )
    given = column([plan.setpoints.stations[station.id] for station in plan.stations], "power_mw")
    ledger.equal("station_totals", given, drawn, "MW", where, size=drawn)
