"""Plans for random dynamics are safe and not wasteful, by an integration that is not the product's.

`DYNAMICS_SEEDS=0:150 pytest tests/dynamics` tries that range of seeds in place of the usual few.
"""

import os
from dataclasses import replace

import numpy as np
import pytest

import gridballast
from gridballast_model.request import parse_request
from tests.dynamics.integration import LIMITS, figures, limits
from tests.dynamics.islandings import islandings
from tests.dynamics.sites import random_request
from tests.support import small_request

SPAN = os.environ.get("DYNAMICS_SEEDS")
# These have slots with no machine, and too little inertia that does not lag.
NO_MACHINE = [pytest.param(seed, marks=pytest.mark.slow) for seed in (65, 76, 78, 98)]
SEEDS = range(*map(int, SPAN.split(":"))) if SPAN else (7, 14, 16, 17, 21, *NO_MACHINE)
STEP_ERROR = 0.002


def forgoing_trade(request, result):
    """Each scenario and slot that burns fuel, sheds load or spills wind where trade would pay."""
    for name, dispatch in result.dispatch.scenarios.items():
        noticeable = 0.02 * max(dispatch.load_mw)
        for slot in range(request.horizon.steps):
            dear = sum(shed[slot] for shed in dispatch.shed_mw.values())
            for group in request.microgrid.generators:
                plan = dispatch.generators[group.id]
                dear += plan.output_mw[slot] - plan.units_on[slot] * group.min_mw
            spilt = dispatch.renewables["wind"].curtailed_mw[slot]
            if max(dear, min(spilt, request.microgrid.grid.max_export_mw)) > noticeable:
                yield name, slot


def usage(request, cases):
    """Each case's figures as shares of their limits."""
    frequency = request.microgrid.frequency
    return figures(frequency, cases) / limits(frequency) if cases else np.zeros((0, 3))


def breaches(cases, used):
    return [
        f"{case}: {name} at {share:.1%}"
        for case, shares in zip(cases, used, strict=True)
        for name, share in zip(LIMITS, shares, strict=True)
        if not share <= 1 + STEP_ERROR
    ]


def worst_of_scenarios(request, result, cases, used, forgoing):
    """The greatest share of a limit, with a trace more loss if that is under 90%.

    Without machines, frequency is calm up to the converters' headroom and lost just past it. A slot
    that forgoes all trade may have nothing that could secure even a trace.
    """
    scenarios = result.dispatch.scenarios
    planned = [index for index, case in enumerate(cases) if case.point in scenarios]
    if (worst := used[planned].max(initial=0)) >= 0.9:
        return worst
    probes = [replace(cases[index], loss=1.005 * cases[index].loss) for index in planned]
    idle = forgoing - {(case.point, case.slot) for case in cases}
    trace = 0.005 * max(max(dispatch.load_mw) for dispatch in scenarios.values())
    every = islandings(request, result, -1e-6)
    probes += [replace(case, loss=trace) for case in every if (case.point, case.slot) in idle]
    return usage(request, probes).max()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_keeps_every_limit_and_comes_near_one(seed):
    request = parse_request(random_request(seed))
    result = gridballast.solve(request)
    assert result.status == "succeeded", (result.error, result.diagnosis)
    cases = list(islandings(request, result))
    used = usage(request, cases)
    assert breaches(cases, used) == []
    if forgoing := set(forgoing_trade(request, result)):
        assert worst_of_scenarios(request, result, cases, used, forgoing) >= 0.9


def test_a_plan_for_ideal_governors_breaks_under_real_ones():
    document = small_request(steps=2)
    result = gridballast.solve(document)
    ideal = parse_request(document)
    cases = list(islandings(ideal, result))
    assert usage(ideal, cases).max() == pytest.approx(1, abs=0.02)

    document["microgrid"]["frequency"]["response_delay_s"] = 0.2
    document["microgrid"]["generators"][0] |= {"droop": 0.05, "governor_lag_s": 8}
    real = parse_request(document)
    cases = list(islandings(real, result))
    assert any("nadir" in breach for breach in breaches(cases, usage(real, cases)))
