"""The made-up sites, against the ten that they imitate."""

import copy

import pytest

from benchmarks.made_sites import (
    KINDS,
    made_site,
    off_grid,
    on_the_real_day,
    without_options,
    without_stations,
)
from gridballast_model.request import parse_request
from gridballast_model.rules.services import is_ideal
from tests.support import case


def size(document):
    request = parse_request(document)
    microgrid = request.microgrid
    return (
        request.horizon.steps,
        len(microgrid.generators),
        round(sum(unit.rated_mw for unit in microgrid.generators), 1),
        microgrid.grid.max_import_mw,
        microgrid.batteries[0].capacity_mwh,
        microgrid.network,
        len(request.charging.stations),
        len(request.charging.roads),
        len(request.forecast.scenarios),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_made_site_is_as_large_as_the_given_ones_and_has_no_two_units_alike(kind):
    site = made_site(kind, 1)
    assert size(site) == size(case(f"sites/{kind}-1"))
    assert site == made_site(kind, 1)
    assert site["microgrid"] != made_site(kind, 2)["microgrid"]
    units, arrivals = site["microgrid"]["generators"], site["forecast"]["arrivals"].values()
    assert len({unit["rated_mw"] for unit in units}) == len(units)
    assert len({tuple(each["vehicles"]) for each in arrivals}) == len(arrivals)


def test_each_variant_changes_what_it_says_and_leaves_the_site_alone():
    site = case("sites/town-1")
    before = copy.deepcopy(site)
    options = parse_request(without_options(site)).options
    assert not (options.ev_inertia or options.extra_dwell or options.rerouting)
    assert parse_request(without_stations(site)).charging.stations == []
    real = parse_request(on_the_real_day(site))
    assert is_ideal(parse_request(site)) and not is_ideal(real)
    assert min(real.forecast.reserve_up_mw) > 0
    assert all(station.fast_response_s for station in real.charging.stations)
    assert site == before
    alone = parse_request(off_grid(1))
    assert (len(alone.microgrid.generators), alone.microgrid.grid.max_import_mw) == (14, 0)
