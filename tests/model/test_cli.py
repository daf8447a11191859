"""`solve`, `verify` and `example`, as a user runs them."""

import json

import pytest
from click.testing import CliRunner

from gridballast.cli import main
from tests.support import small_request


@pytest.fixture
def run(tmp_path):
    def run(document, *arguments, command="solve"):
        path = tmp_path / "request.json"
        path.write_text(json.dumps(document))
        return CliRunner().invoke(main, [command, str(path), *arguments], catch_exceptions=False)

    return run


def test_solve_shows_progress_and_a_summary(run):
    done = run(small_request())
    assert done.exit_code == 0
    for words in ("verified secure", "EUR", "RoCoF", "margin", "EV share of inertia", "Rerouting"):
        assert words in done.stdout
    assert "best cost" in done.stderr


def test_json_is_the_whole_result_and_verify_judges_it(run, tmp_path):
    result = json.loads(run(small_request(), "--json", "--solver", "scip").stdout)
    assert result["solver"]["name"] == "scip"
    assert result.keys() >= {"cost", "verification", "dispatch", "inertia", "routing", "stations"}
    saved = tmp_path / "result.json"
    saved.write_text(json.dumps(result))
    assert run(small_request(), str(saved), command="verify").exit_code == 0
    result["cost"]["objective"] -= 1
    saved.write_text(json.dumps(result))
    judged = run(small_request(), str(saved), command="verify")
    assert judged.exit_code == 1 and "FAILED" in judged.stdout


def test_exit_statuses(run):
    document = small_request()
    assert run(document, "--time-limit", "1e-9").exit_code == 1
    bad = run(document, "--gap", "nan")
    assert bad.exit_code == 2 and "options.solver.gap" in bad.stderr
    document["forecast"]["arrivals"]["depot"]["vehicles"][1] = 900
    infeasible = run(document)
    assert infeasible.exit_code == 3 and "600 vehicles can neither plug in" in infeasible.stdout


def test_example_prints_a_request_or_the_names():
    runner = CliRunner()
    assert "ieee14" in runner.invoke(main, ["example"]).stdout.split()
    assert json.loads(runner.invoke(main, ["example", "ieee14"]).stdout)["microgrid"]["network"]
    unknown = runner.invoke(main, ["example", "../pyproject"])
    assert unknown.exit_code == 2 and "weekday" in unknown.stderr


def test_help_lists_every_command():
    shown = CliRunner().invoke(main, ["--help"], catch_exceptions=False)
    assert shown.exit_code == 0 and "serve" in shown.stdout
