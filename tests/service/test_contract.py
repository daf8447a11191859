"""The committed OpenAPI document."""

import json
import re

from gridballast_service.api import samples
from gridballast_service.api.app import openapi_document
from tests.support import ROOT


def test_the_committed_contract_is_not_stale():
    committed = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    assert committed == openapi_document(), "run `make openapi`"


def test_every_route_documents_its_key_and_its_errors():
    document = openapi_document()
    assert not [name for name in document["components"]["schemas"] if "-" in name or "__" in name]
    referenced = set(re.findall(r"#/components/schemas/(\w+)", json.dumps(document)))
    assert referenced <= document["components"]["schemas"].keys()
    operations = [(path, op) for path, item in document["paths"].items() for op in item.values()]
    assert len({operation["operationId"] for _, operation in operations}) == len(operations)
    for path, operation in operations:
        if path.startswith("/v1"):
            assert operation["security"] == [{"ApiKey": []}], path
            assert {"401", "403", "503"} <= operation["responses"].keys()
        for status, response in operation["responses"].items():
            if status >= "400":
                assert list(response["content"]) == ["application/problem+json"]


def test_released_parameters_keep_their_order_and_types():
    """Generators make them a function's arguments, in this order."""
    released = json.loads((ROOT / "tests/service/stored/parameters-1.json").read_text())
    paths = openapi_document()["paths"].values()
    current = {op["operationId"]: op.get("parameters", []) for it in paths for op in it.values()}
    for name, old in released.items():
        new = [{key: each[key] for key in ("name", "in", "required")} for each in current[name]]
        for each, given in zip(new, current[name], strict=True):
            words = ("description", "examples", "title")
            each["schema"] = {k: v for k, v in given["schema"].items() if k not in words}
        assert new[: len(old)] == old, name
        assert not any(each["required"] for each in new[len(old) :]), name


def test_the_contracts_examples_work(local):
    schedule = local.finish(local.submit(samples.REQUEST))
    assert schedule["status"] == "succeeded"
    again = local.client.post(f"/v1/schedules/{schedule['id']}/replan", json=samples.REPLAN)
    assert local.finish(again.json()["id"])["status"] == "succeeded"
    assert local.client.put("/v1/sites/harbour", json=samples.SITE).status_code == 201
    stored = local.client.put("/v1/sites/harbour/forecasts/2026-02-12", json=samples.FORECAST)
    assert stored.json()["missing"] == []
