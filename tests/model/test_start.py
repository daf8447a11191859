"""The commitment that a request offers the search as a start."""

import pytest

from gridballast.studies import designs
from gridballast.studies.trials import prepare
from gridballast_model.request import InvalidInput, parse_request
from gridballast_model.request.joining import joined
from gridballast_model.request.site import SiteSettings
from tests.support import small_request


def started(units_on):
    return small_request() | {"options": {"solver": {"start_units_on": units_on, "gap": 0.02}}}


@pytest.mark.parametrize(
    ("units_on", "field", "cause"),
    [
        ({"gass": [1] * 4}, "gass", "'gas'"),
        ({"gas": [1] * 5}, "gas", "has 5 values, but horizon.steps is 4"),
        ({"gas": [1, 4, 1, 1]}, "gas[1]", "more than the group's 3 units"),
        ({"gas": [1, 1, -1, 1]}, "gas[2]", "greater than or equal to 0"),
    ],
)
def test_a_bad_start_is_named(units_on, field, cause):
    with pytest.raises(InvalidInput) as refusal:
        parse_request(started(units_on))
    [fault] = refusal.value.faults
    assert fault.field == f"options.solver.start_units_on.{field}"
    assert cause in fault.cause


def test_a_start_is_kept_as_it_is_when_a_look_ahead_is_joined():
    ahead = {"steps": 2, "forecast": small_request(2)["forecast"]}
    whole = joined(parse_request(started({"gas": [1, 2, 2, 1]}) | {"look_ahead": ahead}))
    assert whole.horizon.steps == 6
    assert parse_request(whole).options.solver.start_units_on == {"gas": [1, 2, 2, 1]}


def test_neither_a_site_nor_a_study_keeps_a_start():
    document = started({"gas": [1, 2, 2, 1]})
    fixed = {name: document[name] for name in ("microgrid", "options")}
    site = SiteSettings(timezone="UTC", run_time=None, **fixed)
    trials = prepare(designs.cases(), {"day": parse_request(document)}, [], {})
    solvers = [site.options.solver, *(trial.request.options.solver for trial in trials)]
    assert {(solver.start_units_on, solver.gap) for solver in solvers} == {(None, 0.02)}
