"""How runs are judged. The runs here are made up, so nothing is timed."""

import math
from contextlib import nullcontext

import pytest
from click.testing import CliRunner

from benchmarks import paper_targets, runner
from benchmarks.__main__ import main
from benchmarks.measure import Run


@pytest.fixture
def judge(monkeypatch):
    """Run the command with a yardstick of 20 s. Gives its exit code, verdicts and methods."""

    def run(arguments, **runs):
        called = []

        def measure(method, request, **settings):
            called.append(method.__name__)
            return runs[method.__name__]

        monkeypatch.setattr(runner, "measure", measure)
        ended = CliRunner().invoke(main, [*arguments.split(), "--yardstick", "20"])
        rows = ended.stdout.split("|---|---|---|\n")[1].splitlines()
        return ended.exit_code, [row.endswith("| met |") for row in rows], called

    return run


def test_a_plan_is_near_the_last_by_a_share_of_its_magnitude():
    run = Run(-100, 0, costs=[(1, -50), (2, -96), (3, -98), (4, -100)])
    assert run.seconds_to_within(0.03) == 3
    assert Run(None, None).seconds_to_within(0.03) == math.inf


def test_each_of_a_sites_targets_is_judged_apart_from_one_run(judge):
    run = Run(100, 0.009, True, 11, [(59, 0.009)], [(11, 104), (19, 102), (59, 100)], peak_mb=2100)
    verdicts = [True, False, False, True]
    assert judge("sites sites --only town-1", ours=run) == (1, verdicts * 2, ["ours"])


def test_a_search_that_ends_early_without_the_gap_has_missed(judge):
    stalled = Run(100, 0.02, True, 1, [(2, 0.02)], seconds=3)
    assert judge("real-day --only depot", ours=stalled)[:2] == (1, [False])


@pytest.mark.parametrize(
    ("gap", "plain", "code", "called"),
    [
        (0.002, None, 0, ["ours"]),
        (0.005, 99.8, 0, ["ours", "plain"]),
        (0.005, 99.6, 1, ["ours", "plain"]),
    ],
)
def test_plain_runs_only_where_our_own_bound_leaves_doubt(judge, gap, plain, code, called):
    runs = {"ours": Run(100, gap, seconds=5), "plain": Run(plain, 0.01)}
    assert judge("against-plain --only town-2", **runs) == (code, [not code] * 2, called * 2)


def test_sites_are_chosen_by_name_kind_and_seed(judge):
    run = Run(100, 0, gaps=[(1, 0)])
    assert len(judge("real-day --only campus,town-1", ours=run)[1]) == 3
    assert len(judge("real-day --only campus --seeds 1,2,3", ours=run)[1]) == 3
    assert judge("real-day --only camp", ours=run) == (2, [], [])


@pytest.mark.parametrize(("earlier_s", "met"), [(9, False), (11, True)])
def test_the_search_is_compared_with_an_earlier_commits(judge, monkeypatch, earlier_s, met):
    monkeypatch.setattr(paper_targets, "checked_out", nullcontext)
    monkeypatch.setattr(paper_targets, "earlier", lambda *_: Run(1, 0, seconds=earlier_s))
    verdicts = judge("no-slower --only quarter-hour,2020-02-03", ours=Run(1, 0, seconds=10))[1]
    assert verdicts == [met, met]
