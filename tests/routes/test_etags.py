"""ETags and compression."""

import gzip
import re

import gridballast
from gridballast.report import render_report
from gridballast_service.store import keys
from tests.service.harness import assert_problem
from tests.support import small_request


def again(client, path, answer, **headers):
    return client.get(path, headers={"If-None-Match": answer.headers["etag"], **headers})


def test_a_tag_holds_until_the_schedule_changes(local):
    schedule_id = local.submit(small_request())
    path = f"/v1/schedules/{schedule_id}"
    queued = local.client.get(path)
    assert queued.headers["cache-control"] == "private, no-cache"
    same = again(local.client, path, queued)
    assert (same.status_code, same.content) == (304, b"")
    assert same.headers["etag"] == queued.headers["etag"]
    assert "content-length" not in same.headers
    tag = queued.headers["etag"].removeprefix("W/")
    for held, status in ((f'"other", {tag}', 304), ("*", 304), ('"other"', 200), (tag[:-2], 200)):
        assert local.client.get(path, headers={"If-None-Match": held}).status_code == status

    early = local.client.get(f"{path}/report", headers={"If-None-Match": "*"})
    assert_problem(early, 409, cause="no result")
    assert "etag" not in early.headers
    cancelled = local.client.post(f"{path}/cancel", headers={"If-None-Match": tag})
    assert "etag" not in cancelled.headers
    assert again(local.client, path, queued).json()["status"] == "cancelled"


def test_a_report_is_packed_and_sent_once_and_only_to_a_good_key(local):
    request = gridballast.ScheduleRequest.model_validate(small_request())
    result = gridballast.solve(request)
    base = f"/v1/schedules/{local.finish(local.submit(small_request()), result)['id']}"
    path, client = f"{base}/report", local.client
    plain = client.get(path, headers={"Accept-Encoding": "identity"})
    assert "content-encoding" not in plain.headers
    assert plain.text == render_report(request, result)
    with client.stream("GET", path, headers={"Accept-Encoding": "gzip"}) as packed:
        sent = b"".join(packed.iter_raw())
    assert gzip.decompress(sent) == plain.content
    assert len(sent) < len(plain.content) / 2.5
    assert packed.headers["vary"] == again(client, path, plain).headers["vary"] == "Accept-Encoding"

    bare = client.get(path, params={"plotly": False})
    assert len(bare.content) < len(plain.content) / 20
    library = client.get(re.search(r'"(assets/[^"]+)"', client.get("/").text)[1])
    assert "immutable" in library.headers["cache-control"]
    empty = '<script id="plotly"></script>'
    assert bare.text.replace(empty, f"<script>{library.text}</script>") == plain.text
    assert_problem(client.get("/assets/plotly-0.js"), 404)

    as_json = client.get(f"{base}/dispatch")
    assert again(client, f"{base}/dispatch", as_json, Accept="text/csv").status_code == 200

    key_id, key = keys.create_key(local.database, "desk", "read", [])
    _, other = keys.create_key(local.database, "elsewhere", "read", ["north"])
    assert again(client, path, plain, Authorization=f"Bearer {key}").status_code == 304
    assert_problem(again(client, path, plain), 401)
    assert_problem(again(client, path, plain, Authorization=f"Bearer {other}"), 404)
    keys.revoke_key(local.database, key_id)
    assert_problem(again(client, path, plain, Authorization=f"Bearer {key}"), 401)
