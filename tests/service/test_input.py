"""Bad input, limits, idempotency and paging."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from gridballast.formats.spreadsheets import to_csv
from gridballast_service.store import lifecycle
from tests.service.harness import assert_problem, named
from tests.support import small_request

GOOD = json.dumps(small_request())


def swapped(old, new):
    assert old in GOOD
    return GOOD.replace(old, new, 1).encode()


BAD_BODIES = [
    (b"", "body", "empty"),
    (b"[]", "body", "JSON object"),
    (b'{"name": ', "body", "line 1, column 10"),
    (b'{"name": "caf\xe9"}', "body", "UTF-8, at byte 13"),
    (b"\x00\x00\x00", "body", "not valid"),
    (b'{"name": "a\x00"}', "body", "control character"),
    (b"[" * 100_000, "body", "nested"),
    (b'{"a":' * 33 + b"1" + b"}" * 33, "body", "nested"),
    (b'"' + b'\\"' * 500_000, "body", "not valid JSON"),
    (swapped('"small"', r'"a\u0000b"'), "name", "control character"),
    (swapped('"small"', r'"a\ud800"'), "name", "surrogate"),
    (swapped('"town": [', r'"\udc00": ['), "forecast.scenarios[0].load_mw", "surrogate"),
    (swapped('"units": 3', '"units": 3, "units": 4'), "microgrid.generators[0].units", "repeated"),
    (swapped('"units": 3', '"units": ' + "9" * 5000), "microgrid.generators[0].units", "integer"),
    (swapped('"units": 3', '"unit": 3'), "microgrid.generators[0].unit", "'units'"),
    (swapped("[20,", '["20",'), "forecast.price_per_mwh[0]", "remove the quotes"),
    (swapped('"min_mw"', '"min_kw"'), "microgrid.generators[0].min_kw", "divide the value by"),
    (swapped("[20,", "[NaN,"), "forecast.price_per_mwh[0]", "finite"),
    (swapped("[20,", "[-Infinity,"), "forecast.price_per_mwh[0]", "finite"),
    (swapped("[20,", "[1e999,"), "forecast.price_per_mwh[0]", "finite"),
    (swapped("[20,", "["), "forecast.price_per_mwh", "has 3 values"),
    (swapped("00:00Z", "00:00"), "horizon.start", "offset"),
    (swapped('"probability": 1', '"probability": 0.5'), "forecast.scenarios", "sum to 1"),
    (swapped('"steps": 4', '"steps": 100000'), "horizon.steps", "200"),
    (swapped('"max_stay_h": 2', '"max_stay_h": 0.5'), "charging.vehicle.departure_soc", "reach"),
]


def test_a_bad_body_names_its_field_and_cause_and_stores_nothing(local):
    for body, field, cause in BAD_BODIES:
        assert_problem(local.client.post("/v1/schedules", content=body), 422, field, cause)
    assert local.get("/v1/schedules")["items"] == []


def test_no_damage_to_a_body_gives_a_server_error(local):
    chance = random.Random(1)
    junk = [b"null", b"true", b"[]", b"{}", b"-1", b"1e308", b'"\\u0000"', b"\xff", b'"', b"NaN"]
    tokens = GOOD.encode().replace(b",", b" ,").replace(b"}", b" }").split(b" ")
    for _ in range(300):
        damaged = list(tokens)
        damaged[chance.randrange(len(damaged))] = chance.choice(junk)
        answer = local.client.post("/v1/schedules", content=b" ".join(damaged))
        assert answer.status_code in (202, 422), answer.text


def test_a_body_reads_the_same_however_windows_saved_it(local):
    text = json.dumps(named('Dún ⚡ 🔌 [{\\"'), ensure_ascii=False, indent=1).replace("\n", "\r\n")
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        answer = local.client.post("/v1/schedules", content=text.encode(encoding))
        assert answer.json()["name"] == 'Dún ⚡ 🔌 [{\\"'


def test_other_errors_are_problems_too(local):
    get = local.client.get
    assert_problem(get("/nowhere"), 404)
    assert_problem(get(f"/v1/schedules/{uuid4()}/routing"), 404, cause="no schedule")
    assert_problem(get("/v1/schedules/7"), 422, "schedule_id", "UUID")
    assert_problem(get("/v1/schedules?limit=0"), 422, "limit")
    assert_problem(get("/v1/schedules?cursor=" + "9" * 30), 422, "cursor")
    assert_problem(get("/v1/schedules?date=0"), 422, "date", "2026-02-12")
    assert_problem(get("/v1/sites/a%00b"), 422, "site")
    answer = local.client.delete("/v1/schedules")
    assert_problem(answer, 405)
    assert answer.headers["allow"] == "GET, POST"
    assert local.client.delete("/v1/sites/a/measurements/batch").headers["allow"] == "POST"


def test_bodies_over_a_limit_are_refused(make_local):
    post = make_local().client.post
    assert_problem(
        post("/v1/schedules", content=b"[" + b"[]," * 200_000 + b"0]"), 413, cause="lists"
    )
    assert_problem(
        post("/v1/schedules", content=b"[" + b"0," * 2_000_001 + b"0]"), 413, cause="values"
    )
    post = make_local(max_body_bytes=2000).client.post
    assert post("/v1/schedules", content=GOOD.ljust(2000)).status_code == 202
    assert_problem(post("/v1/schedules", content=GOOD.ljust(2001)), 413, cause="2,000 bytes")


def test_many_faults_are_cut_to_the_first_fifty(local):
    request = small_request()
    request["forecast"]["price_per_mwh"] = ["x"] * 200
    errors = local.client.post("/v1/schedules", json=request).json()["errors"]
    assert [e["field"] for e in errors] == [f"forecast.price_per_mwh[{n}]" for n in range(50)]


def test_a_full_queue_answers_429_even_under_a_rush(make_local):
    local = make_local(max_queued=3)
    first = local.submit(small_request(), headers={"Idempotency-Key": "a"})
    with ThreadPoolExecutor(8) as pool:
        answers = list(
            pool.map(lambda _: local.client.post("/v1/schedules", content=GOOD), range(8))
        )
    refused = [answer for answer in answers if answer.status_code != 202]
    assert len(refused) == 6
    assert_problem(refused[0], 429)
    assert refused[0].headers["retry-after"]
    assert local.submit(small_request(), headers={"Idempotency-Key": "a"}) == first
    local.client.post(f"/v1/schedules/{first}/cancel")
    assert local.submit(small_request()) != first


def test_an_idempotency_key_makes_one_schedule(local):
    key = {"Idempotency-Key": "night 1"}
    with ThreadPoolExecutor(8) as pool:
        ids = set(pool.map(lambda _: local.submit(small_request(), headers=key), range(8)))
    reordered = dict(reversed(small_request().items()))
    assert ids == {local.submit(reordered, headers=key)}
    assert len(local.get("/v1/schedules")["items"]) == 1
    other = local.client.post("/v1/schedules", json=named("other"), headers=key)
    assert_problem(other, 409, cause="different request. A retry will not help")


def test_an_unknown_query_parameter_is_named_in_a_header(local):
    def ignored(url, method="GET", status=200):
        answer = local.client.request(method, url, content=GOOD)
        assert answer.status_code == status
        return answer.headers.get("Gridballast-Ignored-Parameters")

    assert ignored("/v1/schedules?sitee=a&limit=3&Status&sitee=b") == "sitee, Status"
    assert ignored("/v1/schedules?site=a&limit=3&status=queued") is None
    assert ignored("/readyz?min_workers=0") is None
    assert ignored("/v1/schedules?webhook=x", "POST", 202) == "webhook"
    assert ignored("/v1/schedules?webhook_url=x", "POST", 422) is None
    assert ignored(f"/v1/schedules/{uuid4()}/ocpp?limit_id=5&limit-id=5", status=404) == "limit-id"
    assert ignored("/healthz?a%0D%0Ab,%C3%A9=1") == "a%0D%0Ab%2C%C3%A9"
    assert len(ignored("/healthz?" + "&".join(f"{n}{'x' * 99}" for n in range(99)))) < 500


def test_pages_neither_skip_nor_repeat_while_schedules_arrive(local):
    ids = [local.submit(named(f"n{number}")) for number in range(6)]
    seen, params = [], {"limit": 2}
    while True:
        page = local.get("/v1/schedules", **params)
        seen += [item["id"] for item in page["items"]]
        local.submit(small_request())
        if page["next_cursor"] is None:
            break
        params["cursor"] = page["next_cursor"]
    assert seen == ids[::-1]
    local.client.post(f"/v1/schedules/{ids[2]}/cancel")
    assert [item["id"] for item in local.get("/v1/schedules", status="cancelled")["items"]] == [
        ids[2]
    ]


def test_a_lapsed_attempt_cannot_write(local, small_result):
    schedule_id = local.submit(small_request())
    lapsed, _ = local.begin(schedule_id)
    lifecycle.release(local.database, lapsed, "presumed dead")
    current, _ = local.begin(schedule_id)
    lifecycle.publish(local.database, lapsed, small_result)
    assert not lifecycle.report(local.database, lapsed, None)
    assert local.schedule(schedule_id)["status"] == "running"
    local.client.post(f"/v1/schedules/{schedule_id}/cancel")
    lifecycle.publish(local.database, current, small_result)
    assert local.schedule(schedule_id)["status"] == "cancelled"
    assert_problem(local.client.get(f"/v1/schedules/{schedule_id}/result"), 409)


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-2", "'-2"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1", "'  =1"),
        ("a;=1+1", "a;'=1+1"),
        ("north-east", "north-east"),
        (-2.5, "-2.5"),
    ],
)
def test_text_cannot_become_a_formula_and_numbers_stay_numbers(cell, written):
    assert to_csv([{"=id": cell}]) == f"'=id\r\n{written}\r\n"
