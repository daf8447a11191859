"""Vehicle counts: arrivals, rerouting, queues and chargers. Counts are checked exactly."""

from collections import Counter

import numpy as np

from gridballast_model.verification.ledger import Floats, Ledger, Where
from gridballast_model.verification.plan import Plan
from gridballast_model.verification.specs import whole_slots
from gridballast_model.verification.tables import column, labels, previous, total


def own_arrivals_kept(plan: Plan) -> Floats:
    """Each stream's arrivals, less those that are sent on or turned away."""
    streams = plan.streams
    origin, _, slot, vehicles = streams.moves
    sent = streams.total(vehicles, origin, slot)
    return np.asarray(streams.arrivals - sent - streams.reported("turned_away"))


def joining(plan: Plan) -> Floats:
    """The vehicles that join each stream's queue, if only to plug in at once."""
    _, destination, slot, vehicles = plan.streams.moves
    return own_arrivals_kept(plan) + plan.streams.total(vehicles, destination, slot)


def fleet_sizes(plan: Plan) -> Floats:
    """The passing vehicles that plug in, stream x slot."""
    cohorts = plan.cohorts
    return plan.streams.total(cohorts.vehicles * cohorts.passing, cohorts.stream, cohorts.slot)


def chargers_in_service(plan: Plan) -> Floats:
    """Station x slot."""
    given = plan.request.forecast.chargers_available
    rows = [given.get(station.id, [station.chargers] * plan.steps) for station in plan.stations]
    in_service = np.array(rows, dtype=float).reshape(-1, plan.steps)
    return np.asarray(np.minimum(in_service, column(plan.stations, "chargers")))


def chargers_taken(plan: Plan, vehicles: Floats) -> Floats:
    """Station x slot, for so many vehicles of each cohort. Only passing ones hold whole slots."""
    cohorts = plan.cohorts
    each, passing = vehicles[cohorts.owner], cohorts.passing[cohorts.owner]
    throughout = plan.station_total(each * passing, cohorts.entry_station, cohorts.entry_slot)
    return throughout + plan.moments.greatest(plan.at_moments(each * ~passing))


def check_vehicles(ledger: Ledger, plan: Plan) -> None:
    """No vehicle appears, vanishes or waits beside a free charger."""
    where, cohorts, streams = plan.by_station(), plan.cohorts, plan.streams
    given = plan.station_series("arrivals")
    ledger.equal("arrivals", given, streams.station_arrivals, "vehicles", where)
    given, by_stream = streams.reported("arrivals"), streams.where()
    ledger.equal("arrivals", given, streams.arrivals, "vehicles", by_stream, detail="by_type")
    _check_routing(ledger, plan)

    queues = streams.reported("queue")
    waiting = previous(queues, streams.queue_at_start) + joining(plan)
    ledger.equal("vehicle_balance", fleet_sizes(plan), waiting - queues, "vehicles", by_stream)
    _check_start_groups(ledger, plan)
    _check_visits(ledger, plan)

    plugged, queue = chargers_taken(plan, cohorts.vehicles), streams.by_station(queues)
    leaving = cohorts.slot + cohorts.stay
    within = leaving < plan.steps
    left = plan.station_total(cohorts.vehicles[within], cohorts.station[within], leaving[within])
    for field, count in (
        ("plugged", plugged),
        ("departures", left),
        ("queue", queue),
        ("turned_away", streams.by_station(streams.reported("turned_away"))),
    ):
        given = plan.station_series(field)
        ledger.equal("reported_vehicles", given, count, "vehicles", where, detail=field)

    chargers = chargers_in_service(plan)
    ledger.at_most("chargers", plugged, chargers, "vehicles", where)
    ledger.at_most("queue_limit", queue, column(plan.stations, "max_queue"), "vehicles", where)
    needless = np.minimum(queue, np.maximum(chargers - plugged, 0))
    ledger.equal("queue_only_when_full", needless, 0, "vehicles", where)


def _check_routing(ledger: Ledger, plan: Plan) -> None:
    streams, detail = plan.streams, "a station sends on and turns away at most its own arrivals"
    kept = own_arrivals_kept(plan)
    ledger.at_most("routing", 0, kept, "vehicles", streams.where(), detail=detail)
    unpriced, where = np.isnan(column(plan.stations, "turn_away_cost")), plan.by_station()
    refused, detail = plan.station_series("turned_away"), "needs turn_away_cost"
    ledger.equal("turning_away", refused, 0, "vehicles", where, only=unpriced, detail=detail)

    moves, request = plan.parts.routing.moves, plan.request
    roads = {(road.origin, road.destination) for road in request.charging.roads}
    origin, destination, slot, vehicles = streams.moves
    trips, there = list(zip(origin, destination, slot, strict=True)), streams.specs[destination]
    used = {trip for trip, count in zip(trips, vehicles, strict=True) if count}
    longest = whole_slots(there.max_stay_h, plan.step_h)
    where = Where(asset=labels(plan.stations)[streams.station[origin]], slot=slot)
    for detail, broken in (
        ("rerouting is off", [not request.options.rerouting for _ in moves]),
        ("needs a listed road", [(m.origin, m.destination) not in roads for m in moves]),
        ("one way at a time", [(end, start, when) in used for start, end, when in trips]),
        ("the target is within reach there", streams.shortest_stay[destination, slot] > longest),
        ("the type can draw min_charge_kw there", there.max_charge_kw < there.min_charge_kw),
    ):
        only = np.array(broken, dtype=bool)
        ledger.equal("routing", vehicles, 0, "vehicles", where, only=only, detail=detail)


def _check_start_groups(ledger: Ledger, plan: Plan) -> None:
    for station in plan.stations:
        if not station.plugged_at_start:
            continue
        counts = Counter[int | None]()
        for cohort in plan.parts.stations[station.id].cohorts:
            counts[cohort.start_group] += cohort.vehicles
        planned = [counts[index] for index in range(len(station.plugged_at_start))]
        given = [group.vehicles for group in station.plugged_at_start]
        where = Where(asset=labels([station]), slot=np.array(0))
        detail = "plugged_at_start"
        ledger.equal("vehicle_balance", planned, given, "vehicles", where, detail=detail)


def _check_visits(ledger: Ledger, plan: Plan) -> None:
    cohorts, visits, on = plan.cohorts, plan.visits, plan.cohorts.visiting
    planned = total(cohorts.vehicles[on], cohorts.visit[on], len(visits.vehicles))
    slot = np.minimum(visits.arrives, plan.steps - 1).astype(np.int64)
    where = Where(asset=labels(plan.stations)[visits.station], slot=slot)
    ledger.equal("visits", planned, visits.vehicles, "vehicles", where, detail="vehicles")
