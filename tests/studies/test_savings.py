"""The intervals, on runs that are written out."""

import random

import pytest
from pytest import approx

from gridballast.studies import designs
from gridballast.studies.records import Run
from gridballast.studies.savings import compare, difference
from gridballast.studies.tables import describe

pytestmark = pytest.mark.slow


def run(bound, objective, setting=5, **fields):
    figures = {"operating": objective - 10, "vehicle_hours": 10, "queue_hours": 0}
    fixed = {"source": "a", "case": "discharge", "currency": "EUR", "step_minutes": 60}
    return Run(
        **fixed | figures | fields,
        status="succeeded",
        setting=setting,
        bound=bound,
        objective=objective,
        rerouted_vehicles=0,
    )


def test_an_interval_runs_from_each_bound_to_the_other_plan():
    saving = difference([(run(88, 90), run(99, 100))])

    assert (saving.verdict, saving.objective_low, saving.objective_high) == ("cheaper", 9, 12)
    assert (saving.objective_share_low, saving.objective_share_high) == approx((9 / 99, 0.12))
    assert (saving.operating, saving.operating_share) == approx((10, 10 / 90))


def test_a_cheaper_plan_proves_nothing_inside_the_gaps():
    assert difference([(run(97, 99), run(98, 100))]).verdict == "within_gaps"
    assert difference([(run(100 - 1e-9, 100 - 1e-9), run(100, 100))]).verdict == "within_gaps"
    assert difference([(run(101, 105), run(98, 100))]).verdict == "dearer"


def test_a_missing_bound_leaves_its_end_open():
    saving = difference([(run(None, 90), run(99, 100))])
    assert (saving.verdict, saving.objective_low, saving.objective_high) == ("cheaper", 9, None)
    assert difference([(run(88, 90), run(None, 100))]).verdict == "within_gaps"


def test_there_is_no_share_of_a_cost_that_may_be_nothing():
    assert difference([(run(-9, -8), run(-1, 1))]).objective_share_low is None
    assert difference([(run(5, 5), run(10, 10))]).operating_share is None


def test_the_true_saving_is_always_inside_whatever_the_signs():
    rng, shares = random.Random(0), 0
    for _ in range(500):
        optima = [
            (rng.uniform(-100, 100), rng.uniform(-100, 100)) for _ in range(rng.randint(1, 3))
        ]
        saving = difference(
            [
                tuple(run(cost - rng.uniform(0, 9), cost + rng.uniform(0, 9)) for cost in pair)
                for pair in optima
            ]
        )
        ours, theirs = map(sum, zip(*optima, strict=True))
        assert saving.objective_low <= theirs - ours <= saving.objective_high
        assert saving.verdict != ("dearer" if ours < theirs else "cheaper")
        if saving.objective_share_low is not None:
            shares += 1
            share = (theirs - ours) / abs(theirs)
            assert saving.objective_share_low <= share <= saving.objective_share_high
    assert shares > 400


def test_currencies_and_variations_are_never_summed_together():
    places = [
        {"source": "a"},
        {"source": "b"},
        {"source": "b", "variation": "price=2"},
        {"source": "c", "currency": "GBP"},
    ]
    runs = [one for at in places for one in (run(99, 100, 5, **at), run(88, 90, 10, **at))]
    summary = compare(designs.discharge([5, 10]), runs).summary

    totals = [(t.variation, t.currency, t.sources, t.objective_low) for t in summary]
    assert totals == [(None, "EUR", 2, 18), ("price=2", "EUR", 1, 9), (None, "GBP", 1, 9)]


def test_the_text_rounds_outwards_and_names_a_run_that_was_stopped():
    runs = [run(99.999, 100.001, stalled=True), run(90, 90, 10, time_limit_reached=True)]
    text = describe(compare(designs.discharge([5, 10]), runs))

    assert "9.99 to 10.01" in text and "9.99% to 10.01%" in text
    assert "discharge 10: stopped by the time limit" in text
    assert "discharge 5: stalled, short of the gap" in text
