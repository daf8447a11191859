"""The methods that ours is compared with solve the same problem."""

import pytest

from benchmarks.made_sites import off_grid, without_stations
from benchmarks.measure import on_highs, ours, plain
from gridballast_model.request.series import map_series
from tests.support import case


def tiny(document, steps, scenarios):
    forecast = map_series(document["forecast"], lambda values: values[8 : 8 + steps])
    kept = [each | {"probability": 1 / scenarios} for each in forecast["scenarios"][:scenarios]]
    horizon = document["horizon"] | {"steps": steps}
    return document | {"horizon": horizon, "forecast": forecast | {"scenarios": kept}}


def test_plain_pays_for_the_losses_of_a_network():
    document = tiny(without_stations(case("sites/feeder-1")), 2, 1)
    request = on_highs(document, gap=1e-3)
    our, their = ours(request), plain(request)
    assert their.cost == pytest.approx(our.cost, rel=0.003)
    assert our.costs[-1][1] == our.cost
    del document["microgrid"]["network"]
    assert plain(on_highs(document, gap=1e-3)).cost < 0.995 * their.cost


@pytest.mark.parametrize(("seed", "scenarios"), [(1, 1), (2, 3)])
def test_pypsa_finds_the_same_optimum(seed, scenarios):
    pytest.importorskip(
        "pypsa", reason="only the benchmark uses PyPSA, and you install it yourself"
    )
    from benchmarks.pypsa_model import in_pypsa

    request = on_highs(tiny(off_grid(seed), 6, scenarios), gap=0)
    assert in_pypsa(request).cost == pytest.approx(ours(request).cost, rel=1e-6)
