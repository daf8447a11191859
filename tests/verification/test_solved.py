"""The solver's own plans pass, and fail once they are corrupted."""

import random
from functools import partial

import pytest

from gridballast_model.verification import verify_result
from tests.verification.depots import random_depot
from tests.verification.edits import edit, leaves
from tests.verification.sites import solved


# Seed 14 gains by starting one unit in the last slot of another, when both must give little.
@pytest.mark.parametrize("seed", [2, 3, 4, 5, 14])
def test_the_solver_s_plans_pass(seed):
    assert verify_result(*solved(seed)).passed


@pytest.mark.parametrize(
    ("plan", "seed"),
    [
        *((solved, seed) for seed in (2, 3, 4, 5)),
        *(
            pytest.param(partial(solved, make=random_depot), seed, marks=pytest.mark.slow)
            for seed in (3, 5)
        ),
    ],
)
@pytest.mark.parametrize("part", ["cost", "dispatch", "inertia", "stations"])
def test_a_changed_number_in_a_solver_s_plan_is_noticed(plan, seed, part):
    request, good = plan(seed)
    # These have room to rise and leave a plan that is just as valid.
    free = ("over_frequency", "fleet_risks")
    paths = [p for p in leaves(good.model_dump(include={part})) if not any(f in p for f in free)]
    for path in random.Random(seed).sample(paths, 8):
        result = good.model_copy(deep=True)
        edit(result, path, lambda value: value + 1)
        assert not verify_result(request, result).passed, path
