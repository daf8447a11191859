import pytest

from gridballast.studies import trials

_RESULTS = {}


@pytest.fixture(autouse=True)
def solve_each_request_once(monkeypatch):
    """The studies share runs, and building even a small model takes most of a second."""
    solve = trials.solve_request

    def remembered(request):
        key = request.model_dump_json()
        if key not in _RESULTS:
            _RESULTS[key] = solve(request)
        return _RESULTS[key]

    monkeypatch.setattr(trials, "solve_request", remembered)
