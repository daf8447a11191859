"""The envelope with limits by slot, outages, measured states, loads that feed in, and visits."""

import numpy as np
import pytest

from gridballast_model.verification.generators import check_commitment
from gridballast_model.verification.plan import read_plan
from tests.analysis.envelopes import (
    limits_used,
    points_inside,
    random_site,
    trade_range,
)
from tests.analysis.test_envelope import only_curve, planned
from tests.model.builders import request, station, unit
from tests.report.depots import VAN, visit

pytestmark = pytest.mark.slow


def ranges(document):
    return [(slot.min_net_load_mw, slot.max_net_load_mw) for slot in planned(document)[2].slots]


def test_each_slot_has_its_own_limits_on_trade():
    document = request([50] * 3, generators=[unit()], import_mw=20, max_export_mw=10)
    document["forecast"] |= {"max_import_mw": [5, 0, 99], "max_export_mw": [0, 3, 99]}
    found = [trade_range(slot.curves[0], 50) for slot in planned(document)[2].slots]
    assert np.array(found) == pytest.approx(np.array([(0, 5), (-3, 0), (-10, 20)]))


def test_import_leaves_room_for_a_visit_that_comes_in_mid_slot():
    # 50 kW for the last quarter of the hour is 37.5 kW above its mean.
    document = request([1], stations=[station()])
    document["forecast"] |= {"visits": [visit(45, 60)], "max_import_mw": [0.5]}
    curve = only_curve(document)
    assert (curve.import_margin_mw, max(curve.points.max_import_mw)) == pytest.approx(
        (0.0375, 0.4625)
    )


@pytest.mark.parametrize(
    ("measured", "expected"), [(15, (20, 30)), (0, (20, 20)), (104, (89, 100))]
)
def test_a_unit_ramps_from_where_it_was_measured(measured, expected):
    group = unit(min_mw=20, ramp_mw_per_h=15, units_on_at_start=1, output_at_start_mw=measured)
    assert ranges(request([expected[0]], generators=[group], import_mw=0)) == [expected]


def test_a_unit_need_not_ramp_down_for_an_outage():
    group = unit(units=2, ramp_mw_per_h=15, units_on_at_start=2, output_at_start_mw=120)
    document = request([120, 60], generators=[group | {"min_units_on": 2}], import_mw=0)
    document["forecast"]["units_available"] = {"gas": [2, 1]}
    # The plan does not say how the two share 120 MW, so the one that stays may have had 20.
    assert ranges(document) == [(90, 150), (5, 100)]


@pytest.mark.parametrize(("soc", "expected"), [(0.1, (1, 8)), (0.9, (2, 9))])
def test_a_battery_outside_its_limits_meets_its_own_curve(soc, expected):
    cell = {"id": "cell", "capacity_mwh": 10, "max_charge_mw": 1, "max_discharge_mw": 1}
    document = request(
        [1], batteries=[cell | {"min_soc": 0.2, "max_soc": 0.8, "soc_at_start": soc}]
    )
    document["forecast"]["batteries_available"] = {"cell": [0]}
    battery = only_curve(document).batteries["cell"]
    assert (battery.min_energy_mwh, battery.max_energy_mwh) == pytest.approx(expected)


@pytest.mark.parametrize("margin", [0, 1])
def test_what_a_load_feeds_in_cannot_be_cut(margin):
    # The battery takes 3 MW, and all export must be wind, of which there is 6 MW or none.
    document = request([-2], wind=[6], generators=[unit()], max_export_mw=50)
    document["microgrid"]["batteries"] = [
        {"id": "cell", "capacity_mwh": 99, "max_charge_mw": 3, "max_discharge_mw": 0}
    ]
    document["microgrid"]["batteries"][0]["min_soc_at_end"] = 0.5 + 3 * 0.95 / 99
    points = only_curve(document, load_margin=margin).points
    assert (points.net_load_mw[0], points.min_load_mw[0]) == pytest.approx(
        (-3, -3) if margin else (-9, -3)
    )


def test_no_more_is_armed_than_a_load_draws_when_another_stops_feeding_in():
    document = request([10], generators=[unit()])
    document["microgrid"]["loads"] = [
        {"id": "town", "armed_shedding": {"delay_s": 0.1}},
        {"id": "roofs"},
    ]
    document["forecast"]["scenarios"][0]["load_mw"]["roofs"] = [-8]
    points = only_curve(document).points
    assert np.interp(10, points.net_load_mw, points.armed_mw["town"]) == pytest.approx(10)


def real_site(seed):
    """A random site, with a random choice of what real ones have."""
    document, random = random_site(seed), np.random.default_rng(seed + 1000)
    microgrid, forecast = document["microgrid"], document["forecast"]

    def three(*choices):
        return random.choice(choices, 3).tolist()

    forecast |= {"max_import_mw": three(0, 1.5, 3, 50), "max_export_mw": three(0, 0.5, 50)}
    first = microgrid["generators"][0]
    first |= {"min_units_on": int(random.integers(3)), "units_on_at_start": 2}
    first |= {
        "ramp_mw_per_h": 3,
        "output_at_start_mw": random.choice([0.2, 2.1]) * first["rated_mw"],
    }
    forecast["units_available"] = {first["id"]: three(1, 2, 2)}
    for cell in microgrid.get("batteries", ()):
        cell |= {"min_soc": 0.2, "max_soc": 0.8, "soc_at_start": random.choice([0.1, 0.5, 0.9])}
        forecast["batteries_available"] = {"cell": three(0, 0.5, 1)}
    microgrid["loads"].append({"id": "roofs"})
    for scenario in forecast["scenarios"]:
        scenario["load_mw"]["roofs"] = three(0.5, -1, -4)
        scenario["renewable_mw"]["wind"][0] = -0.001
    document["charging"] |= {"vehicle_types": [VAN], "shortfall_cost_per_mwh": 2000}
    document["charging"]["stations"][0] |= {
        "chargers": 120,
        "max_power_kw": random.uniform(1200, 2500),
    }
    forecast["visits"] = [
        visit(start, start + 110, station="hub", vehicles=20, no_show_probability=chance)
        | {"vehicle_type": VAN["id"], "soc": 0.55}
        for start, chance in zip(random.integers(-90, 90, 3).tolist(), (0, 0.05, 0.2), strict=True)
    ]
    return document


def ramps_hold(asked, result, scenario, slot, sharing, row):
    """By the verifier, if one slot takes a row of the sharing. The next slot is not judged."""
    changed = result.model_copy(deep=True)
    for name, group in changed.dispatch.scenarios[scenario].generators.items():
        group.output_mw[slot] = sharing.output_mw[name][row]
    ledger = OneSlot(slot)
    check_commitment(ledger, read_plan(asked, changed))
    return ledger.worst <= 1e-5


class OneSlot:
    """A ledger that keeps the most by which any limit is passed in one slot."""

    def __init__(self, slot):
        self.slot, self.worst = slot, -np.inf

    def equal(self, *_, **__):
        pass

    def at_most(self, name, value, limit, *_, only=True, **__):
        self.worst = max(self.worst, np.where(only, value - limit, -np.inf)[..., self.slot].max())


@pytest.mark.parametrize("seed", range(5))
def test_the_verifier_passes_all_within(seed):
    asked, result, envelope = planned(real_site(seed))
    inside = list(points_inside(envelope, seed))
    assert {slot for slot, *_ in inside} == {0, 1, 2}
    assert limits_used(asked, result, envelope, inside).max() <= 1 + 1e-6
    assert limits_used(asked, result, envelope, inside, more_load=3).max() <= 1 + 1e-6
    for slot, curve, _, trade in inside:
        assert trade.max() <= asked.forecast.max_import_mw[slot] + 1e-6
        assert -trade.min() <= asked.forecast.max_export_mw[slot] + 1e-6
        for end in (0, -1) if curve.basis == "plan" else ():
            assert ramps_hold(asked, result, envelope.scenario, slot, curve.sharing, end)
