"""The search on large requests, tried on small ones whose optimum can be found another way."""

import os
import threading
from contextlib import closing

import linopy
import numpy as np
import pytest

import gridballast
from benchmarks.made_sites import made_site, off_grid
from gridballast.examples import example_document
from gridballast_model.arrays.case import to_case
from gridballast_model.formulation.aggregation import find_aggregates
from gridballast_model.formulation.full import formulate
from gridballast_model.formulation.relaxation import relax
from gridballast_model.request import parse_request
from gridballast_model.request.series import map_series
from gridballast_model.solving import candidates, first_plan, improving, rounding, search, state
from gridballast_model.solving.bounding import RelaxedModel, bound_by_windows, solve_root
from gridballast_model.solving.finishing import finish
from gridballast_model.solving.highs import run_highs
from gridballast_model.solving.linearised import LinearisedModel
from gridballast_model.solving.neighbourhoods import Neighbourhoods
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from gridballast_model.solving.solvers import Solver
from gridballast_model.solving.state import SearchState
from tests.dynamics import sites as real_dynamics
from tests.model.builders import plan, request, unit
from tests.model.depots import random_depot
from tests.verification.sites import random_request

SEEDS = range(*map(int, os.environ.get("SEARCH_SEEDS", "0:3").split(":")))


@pytest.fixture
def as_if_large(monkeypatch):
    def treat():
        monkeypatch.setattr(search, "_SMALL", 0)
        monkeypatch.setattr(search, "_FEW_ROWS", 0)
        monkeypatch.setattr(improving, "_WINDOW", 4)
        monkeypatch.setattr(candidates, "_QUICK", 0)

    return treat


def with_solver(document, **solver):
    options = document.get("options", {})
    return document | {"options": options | {"solver": {"name": "highs", **solver}}}


def few_hours(document, first=7, steps=8, units=5, scenarios=2):
    """A made-up site, cut down until a solver can prove its optimum alone."""
    forecast, microgrid = document["forecast"], document["microgrid"]
    kept = [s | {"probability": 1 / scenarios} for s in forecast["scenarios"][:scenarios]]
    cut = map_series(forecast | {"scenarios": kept}, lambda series: series[first : first + steps])
    return document | {
        "horizon": document["horizon"] | {"steps": steps},
        "microgrid": microgrid | {"generators": microgrid["generators"][-units:]},
        "forecast": cut,
    }


def optimum(document):
    model = formulate(to_case(parse_request(document))).system.model
    return run_highs(Problem.of(model), SolveOptions()).objective


def town(seed):
    """Its units and battery, with no stations."""
    site = few_hours(made_site("town", seed), first=14, steps=12, units=6)
    del site["charging"], site["forecast"]["arrivals"]
    return site


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("make", [random_request, random_depot])
@pytest.mark.slow
def test_both_searches_bracket_the_same_optimum(make, seed, as_if_large):
    document = with_solver(make(seed), gap=0.01)
    small = plan(document)
    as_if_large()
    large = plan(document)
    noise = 1e-6 * abs(small.cost.objective) + 1e-6
    assert large.solver.bound <= small.cost.objective + noise
    assert small.solver.bound <= large.cost.objective + noise
    assert large.solver.gap <= 0.01 or large.solver.stalled


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_the_mean_day_guides_real_dynamics_to_as_cheap_a_plan(seed, as_if_large):
    document = with_solver(real_dynamics.random_request(seed), gap=0.01)
    document["options"]["charging_plan"] = ("shared", "per_scenario")[seed % 2]
    small = plan(document)
    as_if_large()
    # Each gap is of its own planes, which may lie up to 3% inside the limits.
    assert plan(document).cost.objective == pytest.approx(small.cost.objective, rel=0.03)


@pytest.mark.slow
def test_a_unit_is_added_where_the_relaxation_queues_beside_a_free_charger():
    document = with_solver(example_document("weekday"), gap=0.003)
    document["options"]["time_value_per_h"] = 4
    assert plan(document).solver.gap <= 0.003


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_windows_raise_the_bound_and_never_past_the_optimum(seed):
    document = with_solver(town(seed), gap=0)
    case = to_case(parse_request(document))
    relaxation, found = relax(case, find_aggregates(case)), SearchState(case.request)
    with closing(found.solver):
        root = solve_root(RelaxedModel.of(LinearisedModel.of(found, relaxation), relaxation))
        for length in (1, 3, 6):
            bound_by_windows(found, root, relaxation.system.model.slots, length, gap=0)
    assert root.lp.objective + 1e-3 < found.report().bound <= optimum(document) + 1e-3


@pytest.mark.parametrize("name", ["highs", "scip", "gurobi"])
def test_a_poor_start_never_lifts_the_bound(name):
    document = with_solver(few_hours(off_grid(1), units=14, steps=6, scenarios=1), name=name)
    case, bounds = to_case(parse_request(document)), []
    system = formulate(case).system
    problem = Problem.of(system.model)
    start = np.full(len(problem.cost), np.nan)
    on = system.generation.on.labels[:3, 2:].ravel()
    start[on] = 1
    best = optimum(document)
    assert run_highs(problem.held(on, start), SolveOptions()).bound > 1.005 * best
    with closing(Solver(case.request)) as solver:
        outcome = solver.run(problem, SolveOptions(start=start, on_bound=bounds.append, lean=True))
    assert max(outcome.bound, *bounds) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["highs", "scip", "gurobi"])
def test_each_solver_reaches_the_optimum_by_the_same_steps(name, as_if_large):
    document = few_hours(off_grid(1), units=14, steps=6, scenarios=1)
    best = optimum(document)
    as_if_large()
    result = plan(with_solver(document, name=name, gap=1e-4))
    assert result.solver.name == name
    assert result.solver.bound <= best * (1 + 1e-6)
    assert result.cost.objective == pytest.approx(best, rel=1e-4)


def all_on(search_state, relaxation, problem, values):
    return search_state.solve(problem.fixed(labels(relaxation.system.generation.counted), 1))


def test_neighbourhoods_mend_a_poor_commitment(as_if_large, monkeypatch):
    document = with_solver(town(2), gap=0, parallel=False)
    best, costs = optimum(document), []
    as_if_large()
    # With these steps spoilt or left out, only the neighbourhoods can improve on the first plan.
    monkeypatch.setattr(improving, "round_units", all_on)
    monkeypatch.setattr(improving, "raise_bound", lambda *_: None)
    monkeypatch.setattr(search, "_TOO_BIG", 0)
    result = gridballast.solve(document, on_progress=lambda now: costs.append(now.best_cost))
    assert next(filter(None, costs)) > 1.005 * best
    assert result.cost.objective == pytest.approx(best, rel=1e-3)


def test_one_unit_takes_another_s_place_for_a_run_that_is_longer_than_any_window():
    """A start costs 500, and saves 50 an hour: 200 in a window, and 600 in the day."""
    alike = {"start_cost": 500, "rated_mw": 100}
    dear = unit(id="dear", no_load_cost_per_h=150, units_on_at_start=1, **alike)
    cheap = unit(id="cheap", no_load_cost_per_h=100, units_on_at_start=0, **alike)
    parsed = parse_request(request([60] * 12, generators=[dear, cheap], import_mw=0))
    built, search_state = formulate(to_case(parsed)), SearchState(parsed)
    problem, on = Problem.of(built.system.model), built.system.generation.counted.labels
    assert list(built.system.case.generators["generator"].values) == ["cheap", "dear"]
    kept = run_highs(problem.fixed(on.ravel(), [0] * 12 + [1] * 12), SolveOptions())
    finish(LinearisedModel.of(search_state, built), built, kept.values)
    found = Neighbourhoods(search_state, built).improve(problem, kept.values, 4, lambda _: False)
    assert found.values[on].round().tolist() == [[1] * 12, [0] * 12]
    assert kept.objective - found.objective == pytest.approx(100)


@pytest.mark.slow
def test_the_nearest_whole_vehicles_cost_what_branching_finds(as_if_large, monkeypatch):
    document = with_solver(few_hours(made_site("town", 3), first=14), gap=0.02, parallel=False)
    as_if_large()
    branched, taken, nearest = plan(document), [], rounding._nearest
    monkeypatch.setattr(rounding, "MANY_ROWS", 0)
    monkeypatch.setattr(rounding, "_nearest", lambda *a: taken.append(nearest(*a)) or taken[-1])
    assert plan(document).cost.objective == pytest.approx(branched.cost.objective, rel=0.005)
    assert taken and all(values is not None for values in taken)


@pytest.mark.slow
def test_a_plan_s_own_neighbourhoods_go_on_where_the_relaxation_misleads(as_if_large, monkeypatch):
    document = with_solver(few_hours(made_site("town", 3), first=14), gap=0.005, parallel=False)
    as_if_large()
    monkeypatch.setattr(improving, "raise_bound", lambda *_: None)
    monkeypatch.setattr(search, "_TOO_BIG", 0)
    guided, costs = plan(document), []
    monkeypatch.setattr(improving, "round_units", all_on)
    monkeypatch.setattr(improving, "plan_like", lambda *_, **__: None)
    monkeypatch.setattr(first_plan, "_kept_running", lambda units, _: np.ones_like(units))
    alone = gridballast.solve(document, on_progress=lambda now: costs.append(now.best_cost))
    assert next(filter(None, costs)) > 1.005 * alone.cost.objective
    assert alone.cost.objective < 1.02 * guided.cost.objective


@pytest.mark.slow
def test_a_suggested_commitment_is_the_first_plan_and_a_bad_one_does_no_harm(as_if_large):
    document = town(1)
    best = plan(with_solver(document, gap=1e-4))
    as_if_large()
    costs = []
    start = best.dispatch.commitment
    gridballast.solve(
        with_solver(document, start_units_on=start),
        on_progress=lambda now: costs.append(now.best_cost),
    )
    assert next(filter(None, costs)) == pytest.approx(best.cost.objective, rel=1e-4)

    all_off, partly = {name: [0] * 12 for name in start}, {"g1": start["g1"][:5]}
    for other in (all_off, partly):
        result = plan(with_solver(document, start_units_on=other))
        assert result.cost.objective == pytest.approx(best.cost.objective, rel=0.0051)


def test_without_parallel_work_one_thread_solves_and_the_plan_repeats(as_if_large, monkeypatch):
    threads, run = set(), Solver.run

    def noted(self, problem, options):
        threads.add(threading.current_thread())
        return run(self, problem, options)

    as_if_large()
    monkeypatch.setattr(Solver, "run", noted)
    monkeypatch.setattr("gridballast_model.solving.solvers.cpu_count", lambda: 2)
    document = with_solver(town(2), parallel=False, stall_limit_s=300)
    first, second = plan(document), plan(document)
    assert first.dispatch == second.dispatch
    assert threads == {threading.current_thread()}

    plan(with_solver(town(2)))
    assert len(threads) > 1
    assert [thread for thread in threads if thread.is_alive()] == [threading.current_thread()]


def test_an_absolute_gap_ends_the_search_at_the_first_plan_within_it(as_if_large):
    as_if_large()
    best = optimum(town(2))
    result = plan(with_solver(town(2), gap=0, absolute_gap=best))
    assert result.cost.objective > 1.005 * best
    assert result.solver.gap == pytest.approx(1 - result.solver.bound / result.cost.objective)
    assert not result.solver.stalled


@pytest.mark.slow
def test_a_stalled_search_stops_with_its_plan_and_says_so(as_if_large, monkeypatch):
    as_if_large()
    hasty = plan(with_solver(town(2), gap=0, stall_limit_s=1e-9))
    assert hasty.solver.stalled
    assert not hasty.solver.time_limit_reached
    assert hasty.solver.gap > 0

    # A limit that is given replaces the default, however short that is.
    for name in ("_LEAST_PATIENCE_S", "_PATIENCE", "_STEPS"):
        monkeypatch.setattr(state, name, 0)
    assert plan(with_solver(town(2), gap=0)).solver.stalled
    patient = plan(with_solver(town(2), gap=0, stall_limit_s=300))
    assert not patient.solver.stalled
    assert patient.solver.gap < 1e-6


def test_a_gain_is_made_a_plan_while_there_is_time_for_that(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(SearchState, "seconds", property(lambda _: clock[0]))
    search_state = SearchState(parse_request(with_solver(town(1), time_limit_s=60)))
    with search_state.planning():
        clock[0] = 10
    for clock[0], due in ((44, False), (46, True)):
        assert search_state.must_plan == due


def test_a_large_request_with_no_plan_is_diagnosed(as_if_large):
    as_if_large()
    result = gridballast.solve(with_solver(request([50, 500, 50], generators=[unit()])))
    assert result.status == "infeasible"
    assert {violation.slot for violation in result.diagnosis.violations} == {1}


def test_a_start_from_another_lp_s_basis_gives_the_same_optimum():
    case = to_case(parse_request(town(2)))
    problem = Problem.of(formulate(case).system.model).relaxed()
    fewer = problem.without_rows(np.arange(0, len(problem.row_labels), 7))
    for before, after in ((fewer, problem), (problem, fewer)):
        basis = run_highs(before, SolveOptions()).basis
        warm, cold = (run_highs(after, SolveOptions(basis=start)) for start in (basis, None))
        assert warm.objective == pytest.approx(cold.objective, rel=1e-8)


def test_a_solve_leaves_linopy_s_options_as_they_were():
    with linopy.options as options:
        options["semantics"] = "legacy"
        plan(request([10, 10]))
        assert options["semantics"] == "legacy"
