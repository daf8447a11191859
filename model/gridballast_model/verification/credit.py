"""How much of what chargers offer may be counted on.

Fleets and origins are both numbered stream x steps + slot, and after those come the cohorts that
may not show up. An *exposure* is a sparse table of the offer that rests on each of them: its
columns are charging plan x steps + slot.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridballast_model.verification.cohorts import (
    FALLING_RESPONSE,
    FALLING_SETTING,
    RISING_RESPONSE,
    RISING_SETTING,
)
from gridballast_model.verification.ledger import Flags, Floats, Ints
from gridballast_model.verification.plan import Plan, ServiceKind
from gridballast_model.verification.tables import total
from gridballast_model.verification.vehicles import fleet_sizes, joining, own_arrivals_kept


def cantelli(risk: ArrayLike) -> Floats:
    """The standard deviations that any distribution passes, on one side, with at most this risk."""
    return np.asarray(np.sqrt(np.subtract(1, risk) / risk))


def doubtful_cohorts(plan: Plan) -> Ints:
    """The cohorts whose vehicles may not come."""
    return np.flatnonzero(plan.cohorts.no_show)


def fleet_stations(plan: Plan) -> Ints:
    """Each fleet's station."""
    passing = np.repeat(plan.streams.station, plan.steps)
    return np.append(passing, plan.cohorts.station[doubtful_cohorts(plan)])


def relative_errors(plan: Plan) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each origin's error, per forecast vehicle."""
    streams, doubtful = plan.streams, doubtful_cohorts(plan)
    forecast = np.maximum(streams.arrivals, 1)
    chance, booked = plan.cohorts.no_show[doubtful], np.maximum(plan.cohorts.vehicles[doubtful], 1)
    return (
        np.append(np.maximum(streams.error_mean / forecast, -1), -chance),
        np.append(streams.error_std / forecast, np.sqrt(chance * (1 - chance) / booked)),
    )


def fleet_exposure(plan: Plan, values: Floats) -> sparse.csr_array:
    """Sum values of charging plan x entry by fleet. Vehicles that are certain are in none."""
    cohorts, steps, doubtful = plan.cohorts, plan.steps, doubtful_cohorts(plan)
    fleets = np.where(cohorts.passing, cohorts.stream * steps + cohorts.slot, -1)
    fleets[doubtful] = plan.streams.arrivals.size + np.arange(len(doubtful))
    fleet = fleets[cohorts.owner]
    exposed = fleet >= 0
    columns = np.arange(len(values))[:, None] * steps + cohorts.entry_slot[exposed]
    at = (np.tile(fleet[exposed], len(values)), columns.ravel())
    shape = (plan.streams.arrivals.size + len(doubtful), len(values) * steps)
    return sparse.csr_array((values[:, exposed].ravel(), at), shape=shape)


def joiners_by_origin(plan: Plan) -> sparse.csr_array:
    """Passing vehicles of each origin (row) that join each stream's queue in a slot (column)."""
    origin, destination, slot, vehicles = plan.streams.moves
    everywhere = np.arange(plan.streams.arrivals.size)
    rows = np.concatenate([everywhere, origin * plan.steps + slot])
    columns = np.concatenate([everywhere, destination * plan.steps + slot])
    counts = np.concatenate([own_arrivals_kept(plan).ravel(), vehicles])
    return sparse.csr_array((counts, (rows, columns)), shape=(len(everywhere),) * 2)


def origin_shares(plan: Plan) -> sparse.csr_array:
    """The share of each fleet (column) that comes from each origin (row)."""
    if not plan.stations:
        return sparse.csr_array((0, 0))
    joined, plugged = joining(plan), fleet_sizes(plan)
    # First in, first out: number a stream's vehicles as they join, after its queue at the start.
    joined_to = joined.cumsum(axis=1) + plan.streams.queue_at_start
    blocks = []
    for last, count, fleet in zip(joined_to, joined, plugged, strict=True):
        upper = np.minimum(last[:, None], fleet.cumsum())
        lower = np.maximum((last - count)[:, None], fleet.cumsum() - fleet)
        pairs = np.maximum(count, 1)[:, None] * np.maximum(fleet, 1)
        blocks.append(sparse.coo_array(np.maximum(upper - lower, 0) / pairs))
    passing = joiners_by_origin(plan) @ sparse.block_diag(blocks, format="csr")
    doubtful = len(doubtful_cohorts(plan))
    if not doubtful:
        return passing
    return sparse.block_diag([passing, sparse.eye_array(doubtful)], format="csr")


def error_moments(plan: Plan, exposure: sparse.csr_array) -> tuple[Floats, Floats]:
    """The mean and standard deviation of delivered less offered inertia, charging plan x slot."""
    mean, spread = relative_errors(plan)
    common = plan.request.options.risk.correlation
    variance = common * (spread @ exposure) ** 2 + (1 - common) * (spread**2 @ exposure.power(2))
    return (mean @ exposure).reshape(-1, plan.steps), np.sqrt(variance).reshape(-1, plan.steps)


def reached_by_errors(plan: Plan) -> Flags:
    """Station x slot: whether vehicles from an uncertain forecast can have come by then."""
    streams, index = plan.streams, plan.station_index
    erring = (streams.forecast("error_std") != 0) | (streams.forecast("error_mean") != 0)
    own = (erring * streams.station_arrivals).cumsum(axis=1) > 0
    leads_to = np.eye(len(plan.stations))
    for road in plan.request.charging.roads:
        leads_to[index[road.destination], index[road.origin]] = plan.request.options.rerouting
    return np.asarray(leads_to @ own > 0)


@dataclass(frozen=True)
class ServiceOffer:
    """The chargers' headroom, in MW, that answers frequency in one way and with one speed."""

    inertia: bool
    """Whether it gives inertia: all of this power at the RoCoF limit."""
    lag_s: float
    fast_s: float | None
    """Where it gives fast response, the time to all of this power."""
    entries: Floats
    """Charging plan x entry, for all of a cohort's vehicles."""
    offered: Floats
    """Charging plan x slot."""
    creditable: Floats
    """The most that the risk method may count on."""


def _services(plan: Plan) -> Iterator[tuple[ServiceKind, int, bool]]:
    """Each service, the index of a station whose settings count in it, and whether it may."""
    for index, station in enumerate(plan.stations):
        constant = station.max_inertia_constant_s if plan.request.options.ev_inertia else 0
        for kind, given in (
            ((True, station.inertia_lag_s, station.fast_response_s), constant != 0),
            ((False, 0, station.fast_response_s), station.fast_response_s and constant is not None),
        ):
            # Inertia that is set where none is allowed still counts here; another check fails it.
            if given or (kind[0] and constant == 0 and not station.fast_response_s):
                yield kind, index, bool(given)


def _services_at_risk(plan: Plan) -> int:
    uncertain = np.asarray(reached_by_errors(plan).any(axis=1))
    uncertain[plan.visits.station[plan.visits.no_show > 0]] = True
    return len({kind for kind, index, given in _services(plan) if given and uncertain[index]})


def service_offers(plan: Plan, *, rising: bool) -> list[ServiceOffer]:
    """The services in one direction. Which there are depends only on the request."""
    members: dict[ServiceKind, list[int]] = {}
    for kind, index, _ in _services(plan):
        members.setdefault(kind, []).append(index)
    risk = plan.request.options.risk
    setting = plan.entries_in_mega(RISING_SETTING if rising else FALLING_SETTING)
    swing = 2 * plan.request.microgrid.frequency.max_rocof_hz_per_s * setting
    beyond = plan.entries_in_mega(RISING_RESPONSE if rising else FALLING_RESPONSE) - swing
    offers = []
    for (inertia, lag_s, fast_s), stations in members.items():
        here = np.isin(plan.cohorts.entry_station, stations)
        entries = here * (swing if inertia else np.maximum(beyond, 0))
        credit = offered = total(entries, plan.cohorts.entry_slot, plan.steps)
        if plan.given_discounts is not None:
            doubted = total(entries * (plan.cohorts.no_show > 0), plan.cohorts.entry_slot, 1)
            discount = plan.given_discounts.get((rising, (inertia, lag_s, fast_s)), 0)
            credit = offered - np.minimum(doubted, discount)
        elif risk.method == "pooled" and entries.any():
            by_fleet, sharing = fleet_exposure(plan, entries), max(_services_at_risk(plan), 1)
            for exposure in (by_fleet, origin_shares(plan) @ by_fleet):
                mean, deviation = error_moments(plan, exposure)
                margin = cantelli(risk.tolerance / sharing) * deviation
                credit = np.minimum(credit, offered + mean - margin)
        offers.append(ServiceOffer(inertia, lag_s, fast_s, entries, offered, np.maximum(credit, 0)))
    return offers
