"""Seeded random sites and measurements, judged by an integration that shares no code with them."""

import datetime as dt
import random

import numpy as np
import pytest

import gridballast
from gridballast.operation.measurement import Measurement
from gridballast.operation.now import PreparedPlan, following, now
from gridballast_model.request import parse_request
from gridballast_model.rules.services import is_ideal
from tests.dynamics.sites import random_request
from tests.model.depots import random_depot
from tests.model.test_islanded_network import on_a_random_network
from tests.model.test_outages import seeds, troubled_request
from tests.now.judge import assert_balanced, use_of_limits

AGREEMENT = 1.01  # between two integrations
_REAL = (
    *("response_delay_s", "rocof_window_s", "droop", "governor_lag_s"),
    *("armed_shedding", "inertia_lag_s", "fast_response_s"),
)


def _ideal(part):
    if isinstance(part, dict):
        return {name: _ideal(own) for name, own in part.items() if name not in _REAL}
    return [_ideal(own) for own in part] if isinstance(part, list) else part


def ideal_site(seed):
    return _ideal(random_request(seed))


def ideal_network(seed):
    return _ideal(on_a_random_network(seed))


def off_grid(seed):
    document = random_request(seed)
    document["microgrid"]["grid"] = {"max_import_mw": 0}
    return document


KINDS = (ideal_site, random_request, random_depot, troubled_request, off_grid)
KINDS += (ideal_network, on_a_random_network)


def as_planned(plan, at):
    slot, scenario = plan.when(at).slot, plan.scenarios[0]
    given = {
        field: {name: series[slot] for name, series in getattr(scenario, field).items()}
        for field in ("load_mw", "renewable_mw")
    }
    for name, shed in plan.dispatch[scenario.id].shed_mw.items():
        given["load_mw"][name] -= shed[slot]
    return given | {"at": at}


def disturbed(draw, request, given):
    """Errors in load and wind, other vehicles, other charge in the batteries, and a trip."""
    size, microgrid = draw.choice([0.03, 0.15, 0.6]), request.microgrid
    given = given | {
        field: {name: mw * (1 + draw.uniform(-size, size)) for name, mw in given[field].items()}
        for field in ("load_mw", "renewable_mw")
    }
    state = {"stations": {}, "batteries": {}, "generators": {}, "visits": []}
    there = []
    for index, visit in enumerate(request.forecast.visits):
        if visit.arrives_at <= given["at"] < visit.leaves_at:
            there.append(visit)
            reports = [{"status": "no_show"}, {"status": "came"}, {"soc": draw.random()}]
            state["visits"] += [{"index": index} | draw.choice(reports)] * draw.choice([0, 1])
    for station in request.charging.stations:
        free = station.chargers - sum(v.vehicles for v in there if v.station == station.id)
        groups = [
            {"vehicles": draw.randint(0, free // 3), "soc": draw.random()}
            | {"leaves_within_h": draw.choice([None, draw.uniform(0.05, 3)])}
            for _ in range(draw.randint(0, 3))
        ]
        if draw.random() < 0.7:
            state["stations"][station.id] = {"plugged": groups}
    for battery in microgrid.batteries:
        if draw.random() < 0.5:
            state["batteries"][battery.id] = {"soc": draw.choice([0, 1, draw.random()])}
    for group in microgrid.generators:
        if draw.random() < 0.25:
            reports = [
                {"units_tripped": min(group.units, 1)},
                {"units_on": draw.randint(0, group.units)},
            ]
            state["generators"][group.id] = draw.choice(reports)
    return given | {"state": state}


def check_site(request, result, seed, moments=3):
    """Gives the answers to the disturbed measurements."""
    plan, draw, horizon = PreparedPlan(request, result), random.Random(seed), request.horizon
    slot, answers = draw.randrange(horizon.steps), []
    for _ in range(moments):
        at = horizon.slot_start(slot) + dt.timedelta(minutes=draw.randrange(horizon.step_minutes))
        given = as_planned(plan, at)
        if not answers:
            planned = now(plan, Measurement(**given))
            assert planned.secure, planned.causes
            assert planned.advice.secure
            assert {action.kind for action in planned.advice.actions} <= {"shed"}
        measurement = Measurement(**disturbed(draw, request, given))
        answers.append(answer := now(plan, measurement))
        assert_balanced(answer.advice)
        if answer.advice.secure:
            again = now(plan, following(measurement, answer.advice))
            assert again.secure, again.causes
    claims = [(a.measured, a.secure) for a in answers]
    claims += [(d, d.secure) for a in answers for d in (a.advice, a.advice.meanwhile) if d]
    if secure := [dispatch for dispatch, claimed in claims if claimed]:
        assert use_of_limits(request, slot, secure).max() <= AGREEMENT
    # Where nothing is left in doubt, the figures are the true ones, and not merely safe.
    known = [
        answer
        for answer in answers
        if not any(name.endswith(("plugged", "visits")) for name in answer.from_plan)
        and not request.forecast.visits
    ]
    if known and is_ideal(request):
        true = use_of_limits(request, slot, [answer.measured for answer in known])
        said = [max(m.value / m.limit for m in a.margins.values() if m.limit) for a in known]
        assert np.minimum(said, 1) == pytest.approx(np.minimum(true, 1), abs=0.01)
    return answers


@pytest.mark.parametrize("seed", seeds(1, 12))
@pytest.mark.parametrize(
    "make",
    [
        pytest.param(k, marks=[pytest.mark.slow] * (k not in (ideal_site, random_depot)))
        for k in KINDS
    ],
)
def test_what_is_called_secure_survives_an_islanding(make, seed):
    request = parse_request(make(seed))
    result = gridballast.solve(request)
    if result.status != "succeeded":
        pytest.skip("this site has no plan")
    check_site(request, result, seed)
