"""Power balance, trade, renewables, shedding and batteries."""

import numpy as np

from gridballast_model.verification.generators import check_commitment, check_generators
from gridballast_model.verification.ledger import Floats, Ledger
from gridballast_model.verification.margins import is_connected, mid_slot_margins, trade_margins
from gridballast_model.verification.plan import Plan, column


def check_supply(ledger: Ledger, plan: Plan) -> None:
    """Everything electrical but frequency and the vehicles' own plans."""
    check_operating_points(ledger, plan)
    check_commitment(ledger, plan)
    _check_battery_energy(ledger, plan)


def check_operating_points(ledger: Ledger, plan: Plan) -> None:
    """The rules that each slot keeps alone."""
    check_balance(ledger, plan)
    check_trade(ledger, plan)
    _check_island_surge(ledger, plan)
    check_generators(ledger, plan)
    check_renewables_and_shedding(ledger, plan)
    check_armed_load(ledger, plan)
    check_battery_power(ledger, plan)
    check_grid_forming(ledger, plan)


def check_balance(ledger: Ledger, plan: Plan) -> None:
    """Supply meets demand."""
    where, load, losses = plan.by_slot(), plan.served_load, plan.dispatched("losses_mw")
    stations = plan.charging("power_kw")
    charging = stations.sum(axis=1)
    drawn = np.broadcast_arrays(
        load,
        charging,
        plan.assets("batteries", "power_mw").sum(axis=1),
        losses,
        plan.dispatched("export_mw"),
        -plan.dispatched("import_mw"),
        -plan.assets("generators", "output_mw").sum(axis=1),
        -plan.assets("renewables", "output_mw").sum(axis=1),
    )
    size = np.abs(drawn).max(axis=0)
    ledger.equal("power_balance", np.sum(drawn, axis=0), 0, "MW", where, size=size)
    for field, expected in (("load_mw", load), ("charging_mw", charging)):
        given = plan.dispatched(field)
        ledger.equal("reported_power", given, expected, "MW", where, size=size, detail=field)
    if plan.request.microgrid.network is None:
        ledger.equal("losses", losses, 0, "MW", where, size=0)


def trade_limits(plan: Plan) -> tuple[Floats, Floats]:
    """The most import, and the most export, in each slot."""
    grid, forecast = plan.request.microgrid.grid, plan.request.forecast
    bought, sold = (
        np.minimum(getattr(forecast, field) or np.full(plan.steps, np.inf), getattr(grid, field))
        for field in ("max_import_mw", "max_export_mw")
    )
    return bought, sold


def mid_slot_trade(plan: Plan) -> tuple[Floats, Floats]:
    """What vehicles that come or leave within a slot may add to the import, and to the export."""
    surge, drop = mid_slot_margins(plan)
    return surge * is_connected(plan), drop * (plan.request.microgrid.grid.max_export_mw > 0)


def _check_island_surge(ledger: Ledger, plan: Plan) -> None:
    """With no main grid, the site's own plant carries what such vehicles draw over their mean."""
    surge, groups = mid_slot_margins(plan)[0], plan.request.microgrid.generators
    if is_connected(plan) or not surge.any():
        return
    running = column(groups, "rated_mw") * plan.assets("generators", "units_on")
    spare = (
        running - plan.assets("generators", "output_mw"),
        renewable_power(plan) - plan.assets("renewables", "output_mw"),
        battery_limits(plan)[1] + plan.assets("batteries", "power_mw"),
    )
    most, detail = sum(mw.sum(axis=1) for mw in spare), "the peak within the slot"
    size = surge + running.sum(axis=1)
    ledger.at_most("power_balance", surge, most, "MW", plan.by_slot(), size=size, detail=detail)


def check_trade(ledger: Ledger, plan: Plan) -> None:
    """Import and export keep the connection's limits."""
    where, fields = plan.by_slot(), ("import_mw", "export_mw")
    for field, other, margin, limit in zip(
        fields, fields[::-1], mid_slot_trade(plan), trade_limits(plan), strict=True
    ):
        trade = plan.dispatched(field) + np.maximum(margin - plan.dispatched(other), 0)
        size = np.maximum(limit, margin)
        ledger.at_most("grid_limits", trade, limit, "MW", where, size=size, detail=f"max_{field}")
    least = np.minimum(plan.dispatched("import_mw"), plan.dispatched("export_mw"))
    detail = "the lesser of import and export is 0"
    ledger.equal("trade_direction", least, 0, "MW", where, size=0, detail=detail)


def renewable_power(plan: Plan) -> Floats:
    """What each source can give. A negative reading counts as 0."""
    return np.maximum(plan.forecast("renewables", "renewable_mw"), 0)


def check_renewables_and_shedding(ledger: Ledger, plan: Plan) -> None:
    """No more is used than there is, and only load with a price is shed."""
    microgrid = plan.request.microgrid
    where, available = plan.by_asset(microgrid.renewables), renewable_power(plan)
    output, curtailed = (plan.assets("renewables", f) for f in ("output_mw", "curtailed_mw"))
    ledger.at_most("renewables", output, available, "MW", where, size=available, detail="forecast")
    ledger.at_most("renewables", 0, output, "MW", where, size=available, detail="at least 0")
    spare, detail = available - output, "curtailed_mw"
    ledger.equal("reported_power", curtailed, spare, "MW", where, size=available, detail=detail)

    where, priced = plan.by_asset(microgrid.loads), column(microgrid.loads, "shedding_cost_per_mwh")
    sheddable = np.where(np.isnan(priced), 0, plan.forecast("loads", "load_mw").clip(0))
    ledger.at_most("shedding", plan.shed, sheddable, "MW", where, size=sheddable)
    ledger.at_most("shedding", 0, plan.shed, "MW", where, size=sheddable, detail="at least 0")


def relays(plan: Plan, field: str) -> Floats:
    """A field of each load's `armed_shedding`; NaN where it has none."""
    given = (load.armed_shedding for load in plan.request.microgrid.loads)
    return np.array([getattr(relay, field, None) for relay in given], dtype=float).reshape(-1, 1)


def check_armed_load(ledger: Ledger, plan: Plan) -> None:
    """No more is armed than the relays have, or than is surely imported."""
    share, loads = relays(plan, "max_share"), plan.request.microgrid.loads
    if np.isnan(share).all() and not plan.armed.any():
        return
    most = np.nan_to_num(share) * np.maximum(plan.sure_load, 0)
    where = plan.by_asset(loads)
    imported = np.maximum(plan.dispatched("import_mw") - trade_margins(plan)[1], 0)
    ledger.at_most("armed_load", plan.armed, most, "MW", where, size=most, detail="max_share")
    ledger.at_most("armed_load", 0, plan.armed, "MW", where, size=most, detail="at least 0")
    armed, where = plan.armed.sum(axis=1), plan.by_slot()
    ledger.at_most(
        "armed_load",
        armed,
        imported,
        "MW",
        where,
        size=plan.dispatched("import_mw"),
        detail="the sure import",
    )


def check_grid_forming(ledger: Ledger, plan: Plan) -> None:
    """Something would hold the island's voltage."""
    microgrid = plan.request.microgrid
    forming = np.array(
        [
            b.synthetic_inertia if b.grid_forming is None else b.grid_forming
            for b in microgrid.batteries
        ]
    ).reshape(-1, 1)
    stations, renewables = (
        column(a, "grid_forming") for a in (plan.stations, microgrid.renewables)
    )
    batteries = (forming * batteries_in_service(plan) > 0).sum(axis=0)
    others = column(microgrid.generators, "units").any() or stations.any() or renewables.any()
    if not others and (batteries.all() or not forming.any()):
        return  # A battery in service always forms the grid, and with no source there is no rule.
    producing = (renewables * plan.assets("renewables", "output_mw")).sum(axis=1) > 0.000999
    sources = plan.assets("generators", "units_on").sum(axis=1) + batteries + producing
    sources += (stations * (plan.forming_vehicles > 0)).sum(axis=0)
    failure = "Nothing would form the grid after an islanding."
    ledger.at_most("grid_forming", 1, sources, "sources", plan.by_slot(), failure=failure)


def batteries_in_service(plan: Plan) -> Floats:
    """The share of its power that each battery has, battery x slot."""
    given, batteries = plan.request.forecast.batteries_available, plan.request.microgrid.batteries
    shares = [given.get(battery.id, [1] * plan.steps) for battery in batteries]
    return np.array(shares, dtype=float).reshape(-1, plan.steps)


def battery_limits(plan: Plan) -> tuple[Floats, Floats]:
    """The most that each battery can charge, and discharge, battery x slot."""
    batteries, share = plan.request.microgrid.batteries, batteries_in_service(plan)
    return column(batteries, "max_charge_mw") * share, column(batteries, "max_discharge_mw") * share


def check_battery_power(ledger: Ledger, plan: Plan) -> None:
    """Each battery keeps the power that it has in service."""
    batteries = plan.request.microgrid.batteries
    where, power = plan.by_asset(batteries), plan.assets("batteries", "power_mw")
    fields = "max_charge_mw", "max_discharge_mw"
    for field, value, limit in zip(fields, (power, -power), battery_limits(plan), strict=True):
        ledger.at_most("battery_power", value, limit, "MW", where, size=limit, detail=field)


def stored_mw(plan: Plan) -> Floats:
    """The rate at which each battery's energy rises."""
    batteries, power = plan.request.microgrid.batteries, plan.assets("batteries", "power_mw")
    charging, discharging = (
        column(batteries, f"{way}_efficiency") for way in ("charge", "discharge")
    )
    return np.where(power > 0, power * charging, power / discharging)


def _check_battery_energy(ledger: Ledger, plan: Plan) -> None:
    batteries, (before, after) = plan.request.microgrid.batteries, plan.battery_energy
    where, size = plan.by_asset(batteries), column(batteries, "capacity_mwh")
    stored = plan.step_h * stored_mw(plan)
    ledger.equal("battery_energy", after, before + stored, "MWh", where, size=size)
    start = column(batteries, "soc_at_start") * size
    # The nearest that it has been to its limits, so that small steps outwards cannot add up.
    check_soc(
        ledger,
        plan,
        after,
        np.maximum.accumulate(before, -1),
        np.minimum.accumulate(before, -1),
        size,
    )
    if plan.request.look_ahead is not None:
        return
    final = column(batteries, "min_soc_at_end") * size
    final = np.where(np.isnan(final), np.minimum(start, column(batteries, "max_soc") * size), final)
    chargeable = battery_limits(plan)[0].sum(axis=1, keepdims=True) * plan.step_h
    reach = start + chargeable * column(batteries, "charge_efficiency")
    has_outage = (batteries_in_service(plan) < 1).any(axis=1, keepdims=True)
    final = np.where(has_outage, np.minimum(final, reach), final)
    last, detail = np.arange(plan.steps) == plan.steps - 1, "min_soc_at_end"
    ledger.at_most("battery_soc", final, after, "MWh", where, size=size, only=last, detail=detail)


def check_soc(
    ledger: Ledger, plan: Plan, energy: Floats, low: Floats, high: Floats, size: Floats
) -> None:
    """Energy is within its limits. If it began outside, it may be as far as `low` or `high`."""
    batteries = plan.request.microgrid.batteries
    where, capacity = plan.by_asset(batteries), column(batteries, "capacity_mwh")
    start, empty, full = (
        column(batteries, f) * capacity for f in ("soc_at_start", "min_soc", "max_soc")
    )
    floor, ceiling = (
        low.clip(np.minimum(start, empty), empty),
        high.clip(full, np.maximum(start, full)),
    )
    ledger.at_most("battery_soc", floor, energy, "MWh", where, size=size, detail="min_soc")
    ledger.at_most("battery_soc", energy, ceiling, "MWh", where, size=size, detail="max_soc")
