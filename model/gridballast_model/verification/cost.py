"""The cost, and each line of its breakdown."""

import numpy as np

from gridballast_model.verification.generators import switches
from gridballast_model.verification.ledger import Floats, Ledger
from gridballast_model.verification.plan import Plan
from gridballast_model.verification.stays import left_to_look_ahead
from gridballast_model.verification.supply import relays
from gridballast_model.verification.tables import column


def check_cost(ledger: Ledger, plan: Plan) -> None:
    """Each figure's tolerance comes from its terms' magnitudes, since trade can cancel."""
    cost, value = plan.parts.cost, plan.request.options.time_value_per_h
    money, hours = operating_lines(plan), vehicle_hour_lines(plan)
    operating = np.concatenate([terms.ravel() for terms in money.values()])
    time = np.concatenate([terms.ravel() for terms in hours.values()])
    money |= {"operating": operating, "objective": np.concatenate([operating, value * time])}
    hours |= {"vehicle_hours": time}
    reported = vars(cost) | vars(cost.operating_breakdown) | vars(cost.vehicle_hours_breakdown)
    for name, unit, lines in (("cost", cost.currency, money), ("vehicle_hours", "h", hours)):
        for line, terms in lines.items():
            size = max(np.abs(terms).sum(), 1) * plan.expectation_spread
            ledger.equal(name, reported[line], terms.sum(), unit, size=size, detail=line)


def operating_lines(plan: Plan) -> dict[str, Floats]:
    """The terms of each line of the operating cost."""
    microgrid, forecast, step_h = plan.request.microgrid, plan.request.forecast, plan.step_h
    groups = microgrid.generators
    output, on = (plan.expected(plan.assets("generators", f)) for f in ("output_mw", "units_on"))
    bought = plan.expected(plan.dispatched("import_mw")) * forecast.price_per_mwh
    export_price = forecast.export_price_per_mwh or forecast.price_per_mwh
    sold = plan.expected(plan.dispatched("export_mw")) * export_price
    shedding_price = np.nan_to_num(column(microgrid.loads, "shedding_cost_per_mwh"))
    refusal_price = np.nan_to_num(column(plan.stations, "turn_away_cost"))
    arming_price = np.nan_to_num(relays(plan, "cost_per_mwh"))
    dearest = max(0, *forecast.price_per_mwh, *(group.energy_cost_per_mwh for group in groups))
    return {
        "energy": output * step_h * column(groups, "energy_cost_per_mwh"),
        "no_load": on * step_h * column(groups, "no_load_cost_per_h"),
        "start": plan.expected(switches(plan)[0]) * column(groups, "start_cost"),
        "trade": np.concatenate([bought, -sold]) * step_h,
        "shedding": plan.expected(plan.shed) * step_h * shedding_price,
        "turned_away": plan.station_series("turned_away") * refusal_price,
        "deferred_charging": _deferred_mwh(plan) * dearest,
        "armed_shedding": plan.expected(plan.armed) * step_h * arming_price,
        "peak_import": _peak_rise_mw(plan) * microgrid.grid.peak_cost_per_mw,
        "battery_wear": _discharged_mwh(plan, plan.assets("batteries", "power_mw"))
        * column(microgrid.batteries, "wear_cost_per_mwh"),
        "vehicle_wear": _discharged_mwh(plan, plan.entries_in_mega("power_kw"))
        * plan.cohorts.entry_specs.wear_cost_per_mwh,
        "vehicle_shortfall": _shortfall_mwh(plan)
        * (plan.request.charging.shortfall_cost_per_mwh or 0),
    }


def _peak_rise_mw(plan: Plan) -> Floats:
    peaks = plan.dispatched("import_mw").max(axis=1, keepdims=True)
    return plan.expected(np.maximum(peaks - plan.request.microgrid.grid.peak_so_far_mw, 0))


def _discharged_mwh(plan: Plan, power_mw: Floats) -> Floats:
    return plan.expected(np.maximum(-power_mw, 0)) * plan.step_h


def _shortfall_mwh(plan: Plan) -> Floats:
    each_kwh = plan.cohorts.reported("shortfall_kwh") * ~left_to_look_ahead(plan)
    return np.asarray(plan.cohorts.vehicles * each_kwh / 1000)


def _deferred_mwh(plan: Plan) -> Floats:
    streams, specs, soc = plan.streams, plan.streams.specs, plan.streams.arrival_soc
    origin, destination, slot, vehicles = streams.moves
    battery_mwh = specs.battery_kwh / specs.charge_efficiency / 1000
    # A vehicle that queues past the last slot goes without all the rest of its charge.
    rise = np.diff(soc, axis=1, append=specs.departure_soc[:, None])
    queuing = streams.reported("queue") * np.maximum(rise, 0) * battery_mwh[:, None]
    rerouted = vehicles * np.maximum(soc[destination, slot] - soc[origin, slot], 0)
    return np.concatenate([queuing.ravel(), rerouted * battery_mwh[origin]])


def vehicle_hour_lines(plan: Plan) -> dict[str, Floats]:
    """The terms of each line of the vehicle hours."""
    queue, step_h, cohorts = plan.streams.reported("queue"), plan.step_h, plan.cohorts
    stay = plan.streams.shortest_stay
    travel, detour = _journeys(plan)
    return {
        "plugged": cohorts.vehicles * cohorts.length * step_h * ~cohorts.visiting,
        "queuing": queue * step_h * plan.request.options.queue_time_factor,
        "travel": travel,
        "detour_charging": detour,
        "deferred": queue[:, -1] * stay[:, -1] * step_h,
    }


def _journeys(plan: Plan) -> tuple[Floats, Floats]:
    """Each move's hours on the road, and its hours to charge back what the road takes."""
    request, streams = plan.request, plan.streams
    roads = {(road.origin, road.destination): road for road in request.charging.roads}
    flows = {(flow.origin, flow.destination): flow for flow in request.forecast.road_flows}
    travel, detour = [], []
    for move in plan.parts.routing.moves:
        ends = (move.origin, move.destination)
        if ends not in roads:
            continue  # The routing check fails it.
        vehicle = request.charging.vehicle_of(move.vehicle_type)
        road, congestion = roads[ends], 0.0
        if ends in flows and road.capacity_vehicles_per_h:
            congestion = flows[ends].vehicles_per_h[move.slot] / road.capacity_vehicles_per_h
        hours = road.length_km / road.speed_limit_km_per_h * (1 + 0.15 * congestion**4)
        speed_m_per_s = road.length_km / hours / 3.6
        force_n = vehicle.rolling_force_n + vehicle.drag_kg_per_m * speed_m_per_s**2
        energy_kwh = force_n * road.length_km / 3600 / vehicle.drive_efficiency
        charger_kw = streams.specs.max_charge_kw[streams.index[move.destination, move.vehicle_type]]
        travel.append(move.vehicles * hours)
        detour.append(move.vehicles * energy_kwh / charger_kw)
    return np.array(travel), np.array(detour)
