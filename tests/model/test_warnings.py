"""Warnings on a result, and what "secure" is said to be against."""

import datetime as dt
import json

import pytest

import gridballast
from gridballast.cli.summary import summarise
from gridballast.examples import example_document, example_names
from gridballast.site_files.loading import load_request
from gridballast_model.request import parse_request
from gridballast_model.result.plausibility import suspect_inputs
from gridballast_model.result.promises import secure_against
from gridballast_model.solving import solve_request
from tests.model.builders import TIGHT, plan, request, station, unit
from tests.support import CASES, DATA, ROOT, needs_data, small_request

SITE = {"generators": [unit(rated_mw=20, max_response_mw=20)], "import_mw": 20, "frequency": TIGHT}


def suspects(document):
    return [(one.kind, one.field) for one in suspect_inputs(parse_request(document))]


def kinds(result):
    return [warning.kind for warning in result.warnings]


def scaled(document, factor, *keys):
    """With every number under one of the keys multiplied."""

    def walk(value, inside):
        if isinstance(value, dict):
            return {key: walk(item, inside or key in keys) for key, item in value.items()}
        if isinstance(value, list):
            return [walk(item, inside) for item in value]
        return value * factor if inside and value is not None else value

    return walk(document, False)


def in_currency(document, currency, rate):
    document = scaled(
        document, rate, "price_per_mwh", "export_price_per_mwh", "energy_cost_per_mwh"
    )
    document["microgrid"]["currency"] = currency
    return document


def assert_only_slips_are_suspect(document):
    assert suspects(document) == []
    price, load = "forecast.price_per_mwh", "forecast.scenarios[*].load_mw"
    for factor in (1e-3, 1e3):
        assert suspects(scaled(document, factor, "price_per_mwh")) == [("price_scale", price)]
        assert suspects(scaled(document, factor, "load_mw")) == [("load_scale", load)]


@pytest.mark.parametrize("name", example_names())
def test_an_example_is_suspect_only_with_a_slip(name):
    assert_only_slips_are_suspect(example_document(name))


@pytest.mark.parametrize(("currency", "rate"), [("JPY", 160), ("KRW", 1500), ("KWD", 0.33)])
def test_other_currencies_are_judged_by_the_generators_costs(currency, rate):
    assert_only_slips_are_suspect(in_currency(example_document("weekday"), currency, rate))


def test_no_real_day_is_suspect():
    for path in CASES.rglob("*.json"):
        assert suspects(json.loads(path.read_text())) == [], path.name


@needs_data
def test_ordinary_sites_are_suspect_only_with_a_slip():
    for path in sorted((DATA.parent / "cases/sites").iterdir()):
        date = dt.date(2026, 2, 12) if path.suffix == ".yaml" else None
        assert_only_slips_are_suspect(load_request(str(path), date=date).model_dump(mode="json"))


@pytest.mark.parametrize(
    "document",
    [
        request([10, 10], [0, 0], **SITE),
        request([10] * 3, [0.01, -0.5, 4], **SITE),
        request([10] * 3, [90, 17_500, 60], **SITE),
        request([10], **SITE | {"import_mw": 1e5}),
        request([0], **SITE),
        request([0.003], **SITE | {"generators": [unit(rated_mw=0.008)], "import_mw": 0.01}),
        request([0.04], **SITE, stations=[{"id": "buses", "chargers": 99, "max_charge_kw": 150}]),
    ],
    ids=["free", "near zero", "spike", "no import limit", "no load", "house", "depot"],
)
def test_the_unusual_is_not_suspect(document):
    assert suspects(document) == []


def test_other_slips_name_their_field():
    document = request([10], wind=[5], **SITE)
    assert suspects(scaled(document, 1e-3, "energy_cost_per_mwh")) == [
        ("price_scale", "microgrid.generators[0].energy_cost_per_mwh")
    ]
    assert suspects(scaled(document, 1e3, "renewable_mw")) == [
        ("renewable_scale", "forecast.scenarios[*].renewable_mw")
    ]


@pytest.mark.parametrize(
    ("nominal", "field", "value", "meant"),
    [(50, "max_nadir_deviation_hz", 49.2, "0.8"), (60, "max_steady_deviation_hz", 60.5, "0.5")],
)
def test_a_limit_that_looks_like_a_frequency(nominal, field, value, meant):
    limits = TIGHT | {"nominal_hz": nominal, field: value}
    [warning] = suspect_inputs(parse_request(request([10], **SITE | {"frequency": limits})))
    assert (warning.kind, warning.field) == (
        "absolute_frequency_limit",
        f"microgrid.frequency.{field}",
    )
    assert warning.message.endswith(f"give {meant}.")


def test_every_published_plan_has_the_warnings():
    early = []
    result = solve_request(parse_request(request([10], **SITE)), on_plan=early.append)
    assert kinds(result) == ["no_reserve", "ideal_governors"]
    assert early and all(one.warnings == result.warnings for one in early)


def test_with_no_plan_only_the_inputs_are_warned_of():
    document = request([10_000], **SITE)
    result = gridballast.solve(document)
    assert (result.status, kinds(result)) == ("infeasible", ["load_scale"])
    assert "Is it in kW?" in summarise(parse_request(document), result)


@pytest.mark.parametrize("forms", [False, True])
def test_no_source_can_form_the_grid(forms):
    document = request([10], wind=[12], **SITE | {"generators": [unit(units=0)]})
    document["microgrid"]["renewables"][0]["grid_forming"] = forms
    assert kinds(plan(document)) == ["no_grid_forming_source"] * (not forms) + ["no_reserve"]


@pytest.mark.parametrize(("battery_mw", "warned"), [(3, False), (9, True)])
def test_synthetic_inertia_far_above_the_machines(battery_mw, warned):
    # The unit has 2 MW·s/Hz. Only RoCoF binds, so all of the battery's 1 MW·s/Hz a MW is used.
    limits = TIGHT | {"response_time_s": 0.01}
    cell = {"id": "cell", "capacity_mwh": 9, "max_charge_mw": 0, "max_discharge_mw": battery_mw}
    parts = SITE | {"frequency": limits, "batteries": [cell | {"synthetic_inertia": True}]}
    found = {one.kind: one for one in plan(request([15], **parts)).warnings}
    assert ("high_synthetic_inertia" in found) == warned
    if warned:
        assert "4.5 times" in found["high_synthetic_inertia"].message


@pytest.mark.parametrize(
    ("lag_s", "forms", "warned"), [(0.1, None, True), (0.2, None, False), (0.1, True, False)]
)
def test_quick_converters_are_warned_of_sooner(lag_s, forms, warned):
    cell = {"id": "cell", "capacity_mwh": 9, "max_charge_mw": 0, "max_discharge_mw": 3}
    cell |= {"synthetic_inertia": True, "inertia_lag_s": lag_s, "grid_forming": forms}
    parts = SITE | {"frequency": TIGHT | {"response_time_s": 0.01}, "batteries": [cell]}
    messages = " ".join(one.message for one in plan(request([15], **parts)).warnings)
    assert ("more than 0.5 times the machines'" in messages) == warned
    assert ("oscillate" in messages) == warned


def test_a_result_of_the_first_release_claims_no_more_than_it_did():
    stored = json.loads((ROOT / "tests/service/stored/format-1.json").read_text())
    [row] = [row for row in stored["tables"]["schedules"] if row["status"] == "succeeded"]
    old = json.loads(row["request"])
    for arrivals in old["forecast"]["arrivals"].values():
        arrivals["error_std"] = [1] * old["horizon"]["steps"]
    result = gridballast.ScheduleResult.model_validate_json(row["result"])
    text = summarise(parse_request(old), result)
    for words in ("Reserve   None", "Ideal governors that ramp", "power is not covered"):
        assert words in text
    assert "Warning     forecast.reserve_up_mw: No upward reserve" in text


def test_the_terms_follow_the_request():
    document = small_request(steps=1)
    result = plan(document)
    document["microgrid"]["frequency"] |= {"response_delay_s": 0.2, "rocof_window_s": 0.5}
    document["microgrid"]["generators"][0]["droop"] = 0.05
    document["charging"]["stations"][0]["inertia_lag_s"] = 0.1
    assert secure_against(parse_request(document), result)["Dynamics"] == (
        "Governors with droop and lag, synthetic inertia that lags 0.1 s, a delay of 0.2 s in "
        "response, RoCoF measured over 0.5 s."
    )


def test_vehicles_left_short_and_no_shows_are_stated():
    times = {"arrives_at": "2026-02-12T00:00:00Z", "leaves_at": "2026-02-12T01:00:00Z"}
    visit = {"station": "depot", "vehicles": 2, "soc": 0.2, "target_soc": 0.8} | times
    document = request([1], stations=[station()], vehicle={"battery_kwh": 100})
    document["forecast"]["visits"] = [visit | {"no_show_probability": 0.1}]
    result = plan(document)
    [short] = [one for one in result.warnings if one.kind == "vehicle_shortfall"]
    assert "2 vehicles leave short of the target, by 20 kWh in all" in short.message
    assert "no-shows" in secure_against(parse_request(document), result)["Arrivals"]
