"""The docs keep up with the code."""

import re
import shutil
from typing import Annotated, Literal

import pytest
from math_core import LatexError
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort
from pydantic import BaseModel, Field

import gridballast
from gridballast.examples import example_document
from gridballast_model.arrays.case import to_case
from gridballast_model.formulation.aggregation import find_aggregates
from gridballast_model.formulation.full import formulate
from gridballast_model.formulation.relaxation import relax
from gridballast_model.request import limits, parse_request
from scripts import write_fields
from tests.model.test_outages import troubled_request
from tests.support import ROOT
from tests.verification.sites import random_request

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def typeset_constraints():
    """The names in bold that open a paragraph, where an equation follows that paragraph."""
    text = "".join(path.read_text() for path in PAGES)
    entries = re.findall(r"\n\n(\*\*`.*(?:\n.+)*)\n\n```math\n", text)
    return {name for entry in entries for name in re.findall(r"\*\*`([a-z-]+)`\*\*", entry)}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", path.read_text())
    assert [target for target in targets if not (path.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [path.name for path in PAGES[1:] if f"docs/{path.name}" not in readme] == []


def test_the_readme_and_the_site_group_the_pages_alike():
    groups = re.findall(r"^\| \*\*(.+?)\*\* (.*(?:\n\| \|.*)*)", PAGES[0].read_text(), re.MULTILINE)
    _home, *navigation = load_config(str(ROOT / "mkdocs.yml")).nav
    assert navigation == [{kind: re.findall(r"docs/[\w-]+\.md", rows)} for kind, rows in groups]


def real_day(seed):
    """A random request that also has every field for reserve, real dynamics and grid forming."""
    document = random_request(seed)
    microgrid, stations = document["microgrid"], document["charging"]["stations"]
    converter = {"inertia_lag_s": 0.2, "max_inertia_constant_s": 10, "fast_response_s": 0.5}
    battery = {"id": "cell", "capacity_mwh": 8, "max_charge_mw": 3, "max_discharge_mw": 2}
    microgrid["batteries"] = [
        battery | converter | {"synthetic_inertia": True, "grid_forming": False}
    ]
    microgrid["frequency"] |= {"response_delay_s": 0.2, "rocof_window_s": 0.5}
    microgrid["frequency"] |= {"fast_response_deviation_hz": 0.1, "fast_response_hold_s": 600}
    microgrid["grid"]["max_export_mw"] = 30
    microgrid["generators"][0] |= {"droop": 0.05, "governor_lag_s": 3, "max_response_mw": 0.01}
    microgrid["renewables"][0]["grid_forming"] = True
    microgrid["loads"][0]["armed_shedding"] = {"max_share": 0.1, "delay_s": 0.2, "cost_per_mwh": 1}
    stations[0] |= converter | {"grid_forming": True, "max_discharge_kw": 10}
    stations[0]["plugged_at_start"] = [{"vehicles": 1, "soc": 0.3, "leaves_within_h": 0.2}]
    reserve = [1] * document["horizon"]["steps"]
    document["forecast"] |= {"reserve_up_mw": reserve, "reserve_down_mw": reserve}
    document["options"]["reserve"] = {"hold_h": 2, "shortfall_cost_per_mwh": 500}
    return document


def real_site():
    """A depot that has every limit, outage and price."""
    document = example_document("depot")
    document.pop("look_ahead")
    document["charging"]["shortfall_cost_per_mwh"] = 5000
    document["charging"]["stations"][0] |= {"min_charge_kw": 5, "max_power_kw": 300}
    return document


def test_every_constraint_has_its_equation():
    documents = [example_document("ieee14"), *map(random_request, (1, 2, 14))]
    documents += [troubled_request(0), troubled_request(2), real_day(1), real_site()]
    cases = [to_case(parse_request(document)) for document in documents]
    models = [*map(formulate, cases), *(relax(case, find_aggregates(case)) for case in cases[-2:])]
    names = {
        name.split(":")[0].replace("over-frequency", "frequency")
        for built in models
        for name in built.system.model.linopy.constraints
    }
    # The search adds these itself.
    added_later = {"one-way-backward", "one-way-forward", "pooled-estimate", "pooled-pieces"}
    assert names | added_later == typeset_constraints()


def test_the_pages_of_fields_are_up_to_date():
    pages = write_fields.pages()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert stale == [], "run `make openapi`"


@pytest.mark.parametrize(
    ("name", "root"),
    [("request", gridballast.ScheduleRequest), ("result", gridballast.ScheduleResult)],
)
def test_every_field_is_listed_under_its_part(name, root):
    schema = root.model_json_schema()
    listed = {
        section.split()[0]: re.findall(r"^\| `(\w+)`", section, re.MULTILINE)
        for section in page(f"{name}-fields").split("\n## ")[1:]
    }
    parts = (schema, *schema["$defs"].values())
    assert listed == {part["title"]: list(part["properties"]) for part in parts}


@pytest.mark.parametrize(
    "row",
    [
        "`step_minutes` | whole number | required | `15`, `30`, `60`",
        "`probability` | number | required | above 0, at most 1",
        "`discharge_efficiency` | number | `0.9524` | 0.1 to 1",
        "`ramp_mw_per_h` | number | `null` | 0.000001 to 1,000,000",
        f"`roads` | list of [Road](#road) | `[]` | at most {limits.MAX_ROADS:,} items",
        f"`time_limit_s` | number | `300` | above 0, at most {limits.MAX_TIME_LIMIT_S:,}",
    ],
)
def test_a_field_s_row_gives_its_type_default_and_range(row):
    assert f"| {row} |" in page("request-fields")


def test_a_field_may_have_several_types_or_one_value():
    share = Annotated[float, Field(ge=0, le=1)]

    class Part(BaseModel):
        """A part."""

        level: share | list[share] = Field(0.5, description="One | many.")
        version: Literal["v1"] = Field(default_factory=lambda: "v1", description="Fixed.")

    assert write_fields.page("", Part.model_json_schema()).splitlines()[-2:] == [
        r"| `level` | number or list of numbers | `0.5` | 0 to 1 | One \| many. |",
        "| `version` | text |  | `v1` | Fixed. |",
    ]


def test_the_limit_on_the_model_s_size_is_documented():
    assert f"{limits.MAX_MODEL_VARIABLES:,} variables" in page("request")


def test_the_python_example_runs(capsys):
    [code] = re.findall(r"```python\n(.*?)```", page("request"), re.DOTALL)
    exec(code, {})
    assert "origin='cs" in capsys.readouterr().out


@pytest.mark.parametrize("root", [gridballast.ScheduleRequest, gridballast.ScheduleResult])
def test_every_field_has_a_meaning(root):
    schema = root.model_json_schema()
    unexplained = [
        f"{part['title']}.{name}"
        for part in (schema, *schema["$defs"].values())
        for name, field in part["properties"].items()
        if not field.get("description")
    ]
    assert unexplained == []


def build_site(root, text):
    """The home page of a site of two pages, built with the project's settings."""
    for folder in ("docs", "scripts"):
        (root / folder).mkdir()
    for name in ("mkdocs.yml", "scripts/site_hooks.py"):
        shutil.copy(ROOT / name, root / name)
    (root / "README.md").write_text(f"# Home\n\n{text}\n")
    (root / "docs/other.md").write_text("# Other\n\n## A part\n\n[Home](../README.md)\n")
    (root / "data.json").write_text("{}")
    build(load_config(str(root / "mkdocs.yml"), nav=["README.md", "docs/other.md"]))
    return (root / "build/site/index.html").read_text()


def test_the_site_typesets_maths_and_holds_the_files_that_it_links_to(tmp_path):
    text = "[a](docs/other.md#a-part) [b](data.json) $`x_i < 1`$\n\n```math\n\\frac{a}{b}\n```"
    home = build_site(tmp_path, text)
    assert 'href="docs/other.html#a-part"' in home
    assert (tmp_path / "build/site/data.json").exists()
    assert home.count("<math") == 2
    assert "<mfrac><mi>a</mi><mi>b</mi></mfrac>" in home


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("[a](docs/gone.md)", Abort),
        ("[a](gone.json)", Abort),
        ("[a](docs/other.md#gone)", Abort),
        ("[a](#gone)", Abort),
        (r"$`\gone x`$", LatexError),
    ],
)
def test_a_broken_link_anchor_or_equation_fails_the_site(tmp_path, text, error):
    with pytest.raises(error):
        build_site(tmp_path, text)
