"""A reported gap rests on the relaxation, so no plan may ever cost less than its optimum."""

import os
import random
from dataclasses import replace

import numpy as np
import pytest

from gridballast_model.arrays.case import to_case
from gridballast_model.formulation.aggregation import find_aggregates
from gridballast_model.formulation.full import formulate
from gridballast_model.formulation.relaxation import relax
from gridballast_model.request import parse_request
from gridballast_model.solving.highs import run_highs
from gridballast_model.solving.problem import Problem, SolveOptions, labels
from tests.model.builders import LOOSE, request, station
from tests.model.depots import random_depot
from tests.verification.sites import random_request


def varied(seed):
    """Longer stays and horizons than the verifier's requests, and stations that form a pool."""
    rng, document = random.Random(seed), random_request(seed)
    document["horizon"]["step_minutes"] = rng.choice([15, 30, 60])
    document["charging"]["vehicle"]["max_stay_h"] = rng.choice([2, 4])
    document["options"]["time_value_per_h"] = rng.choice([0, 0.05, 1])
    east, west = document["charging"]["stations"]
    if rng.random() < 0.5:
        west |= {name: east[name] for name in ("max_charge_kw", "max_discharge_kw")}
        for arrivals in document["forecast"]["arrivals"].values():
            arrivals["arrival_soc"] = None
    return to_case(parse_request(document))


def real_site(seed):
    return to_case(parse_request(random_depot(seed)))


def with_fast_response(seed):
    """It must last for up to two hours, so the vehicles' energy limits it."""
    rng, document = random.Random(seed), (random_request, random_depot)[seed % 2](seed)
    document["microgrid"]["frequency"]["fast_response_hold_s"] = rng.choice([900, 3600, 7200])
    for each in document["charging"]["stations"]:
        each["fast_response_s"] = rng.choice([0.2, 0.2, 0.5, None])
    return to_case(parse_request(document))


@pytest.mark.parametrize("seed", range(int(os.environ.get("BOUND_SEEDS", "12"))))
@pytest.mark.parametrize("make", [varied, real_site, with_fast_response])
@pytest.mark.slow
def test_the_relaxation_is_never_dearer_than_the_whole_model(make, seed):
    case = make(seed)
    built, relaxed = formulate(case), relax(case, find_aggregates(case))
    # With fractions of vehicles the whole model is cheaper still, and quick to solve exactly.
    counts = labels(
        built.charging.size,
        built.system.traffic.moves,
        built.system.traffic.turned_away,
        built.running,
    )
    whole = run_highs(Problem.of(built.system.model).relaxed(counts), SolveOptions())
    bound = run_highs(Problem.of(relaxed.system.model), SolveOptions())
    assert whole.status == bound.status == "solved"
    assert bound.objective <= whole.objective + 1e-6 * abs(whole.objective)


@pytest.mark.parametrize(("hold_s", "mw"), [(900, 0.9), (3600, 0.6), (60, 1)])
def test_fast_response_is_limited_by_the_energy_behind_it_in_both_models(hold_s, mw):
    """10 cars draw 0.5 MW and can feed 0.5 MW, but have only 0.1 MWh above their minimum."""
    document = request(
        [60],
        frequency=LOOSE | {"fast_response_hold_s": hold_s},
        stations=[station(max_discharge_kw=50, fast_response_s=0.2)],
        arrivals={"depot": [10]},
    )
    document["charging"]["vehicle"] |= {"min_soc": 0.2, "discharge_efficiency": 1}
    case = to_case(parse_request(document))
    for built in (formulate(case), relax(case, find_aggregates(case))):
        problem = Problem.of(built.system.model)
        worth = np.zeros(len(problem.cost))
        worth[labels(*(o.credited for o in built.offers if o.direction.falling))] = -1
        most = run_highs(replace(problem, cost=worth), SolveOptions())
        assert -most.objective == pytest.approx(mw)
