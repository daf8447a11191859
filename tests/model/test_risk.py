"""Uncertain arrivals, against hand calculations."""

import math

import pytest
from pytest import approx

from tests.model.builders import LOOSE, plan, request, station, unit

Z = math.sqrt(0.95 / 0.05)


def network(arrivals, roads=(), **risk):
    """A car that charges for one hour offers 0.05 MW·s/Hz, and inertia is worth having."""
    return request(
        [50] * len(arrivals["a"]["vehicles"]),
        generators=[unit()],
        frequency=LOOSE | {"max_rocof_hz_per_s": 0.5},
        stations=[station(name, chargers=400, max_charge_kw=80) for name in arrivals],
        roads=list(roads),
        arrivals=arrivals,
        risk=risk,
    )


def credited(document):
    return plan(document).inertia.scenarios["s"].ev_inertia_mws_per_hz[0]


HUNDRED = {"vehicles": [100], "error_std": [4]}


@pytest.mark.parametrize(
    ("risk", "margin"),
    [
        ({"method": "none"}, 0),
        ({}, Z * 4 * math.sqrt(2)),
        ({"tolerance": 0.2}, 2 * 4 * math.sqrt(2)),
        ({"correlation": 0.5}, Z * 4 * math.sqrt(3)),
        ({"correlation": 1}, Z * 8),
    ],
)
def test_pooled_credit_is_the_offer_less_cantelli_s_margin(risk, margin):
    assert credited(network({"a": HUNDRED, "b": HUNDRED}, **risk)) == approx(0.05 * (200 - margin))


def test_an_error_mean_shifts_the_credit():
    assert credited(network({"a": HUNDRED | {"error_mean": [-10]}})) == approx(0.05 * (90 - Z * 4))


def test_a_hopeless_forecast_gets_no_credit_and_is_still_feasible():
    assert credited(network({"a": {"vehicles": [100], "error_std": [50]}})) == 0


def test_sending_cars_to_a_station_with_no_error_does_not_make_them_certain():
    road = {"origin": "a", "destination": "b", "length_km": 0.1, "speed_limit_km_per_h": 100}
    result = plan(network({"a": HUNDRED, "b": {"vehicles": [0]}}, [road]))
    assert result.inertia.scenarios["s"].ev_inertia_mws_per_hz == approx([0.05 * (100 - Z * 4)])
    assert result.routing.moves == []


def test_equal_bonferroni_gives_each_side_a_quarter_of_the_risk():
    arrivals = {"a": {"vehicles": [100], "error_std": [1], "error_mean": [2]}}
    [risk] = plan(network(arrivals, method="equal_bonferroni")).stations["a"].fleet_risks
    assert (risk.shortfall_risk, risk.surplus_risk) == approx((0.0125, 0.0125))
    assert risk.shortfall_margin_vehicles == approx(math.sqrt(79) - 2)
    assert risk.surplus_margin_vehicles == approx(math.sqrt(79) + 2)


def test_optimised_bonferroni_spends_the_risk_where_it_buys_inertia():
    arrivals = {"a": {"vehicles": [100, 0], "error_std": [2, 0]}}
    results = []
    for method in ("none", "optimized_bonferroni", "equal_bonferroni"):
        document = network(arrivals, method=method)
        document["charging"]["stations"][0]["max_discharge_kw"] = 40
        results.append(plan(document))
    none, optimised, equal = (result.cost.objective for result in results)
    assert none < optimised < equal
    [risk] = results[1].stations["a"].fleet_risks
    assert risk.shortfall_risk > 0.04 and risk.shortfall_risk + risk.surplus_risk <= 0.05 + 1e-9
    assert risk.alpha == approx([1])
