"""The page of a site, in Chromium, over a real socket and a real Postgres."""

import csv
import json

import pytest
from playwright.sync_api import expect

import gridballast
from gridballast import Progress
from gridballast_service.store import keys, lifecycle
from tests.report import sites
from tests.report.sites import DEPOT, GAS, NAME, SITE, TOWN, measure, set_clock

DAY = "2026-10-25"


@pytest.fixture
def quay(database_url, request):
    """At 01:20 in Dublin, before the clocks go back. The browser's own clock is months out."""
    set_clock(database_url, f"{DAY}T00:20:00Z")
    service = request.getfixturevalue("service")
    sites.put_site(service)
    return service


def rows(table):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return table.locator("tr").evaluate_all(cells)


def poll(page):
    """Make the page ask now, as it does by itself every few seconds."""
    page.evaluate("refresh()")


def test_a_verdict_lapses_by_itself(quay, page, database_url):
    sites.plan(quay, DAY, 25)
    measure(quay, f"{DAY}T00:19:00Z", import_mw=1, load_mw={TOWN: 26, "mill": 5})
    set_clock(database_url, f"{DAY}T00:20:00Z")
    page.clock.install(time="2031-03-01T12:00:00Z")
    page.goto(f"{quay.url}#site=quay")
    verdict, causes = page.locator("#verdict"), page.locator("#causes")
    expect(verdict).to_have_text("Secure now")
    expect(page.locator("#measured")).to_contain_text("Measured 1 min ago")
    expect(page.locator("#margins")).to_contain_text("RoCoF0.1 of 0.5 Hz/s")
    expect(page.locator("#site-clock")).to_contain_text("25 October, 01:2")

    measure(quay, f"{DAY}T00:19:30Z", import_mw=20)
    expect(verdict).to_have_text("Not secure")
    expect(page.locator("#margins .broken").first).to_have_text("RoCoF2 of 0.5 Hz/s")
    expect(page.locator("#advice")).to_contain_text("The site imports 20 MW. Advice: import")
    assert rows(page.locator("#setpoints"))[1][:2] == [GAS, "1 on · 11 MW"]
    measure(quay, f"{DAY}T00:19:40Z", import_mw=1)
    poll(page)
    expect(verdict).to_have_text("Secure now")

    page.context.set_offline(True)
    poll(page)
    assert verdict.text_content() == "Security unknown"
    expect(page.locator("#answer")).to_be_hidden()
    page.context.set_offline(False)

    # From here the page's time moves only when it is told to, and the service falls silent.
    fresh = quay.get(f"{SITE}/security")
    page.clock.pause_at("2031-03-01T13:00:00Z")
    poll(page)
    for at, wait_s, cause in (("00:20:00", 22, "lost touch"), ("00:24:30", 12, "too old")):
        answers = iter([fresh | {"at": f"{DAY}T{at}Z"}])
        page.route(
            "**/security",
            lambda route, _, left=answers: (one := next(left, None)) and route.fulfill(json=one),
        )
        poll(page)
        assert verdict.text_content() == "Secure now"
        page.clock.run_for(1000 * wait_s)
        assert verdict.text_content() == "Security unknown"
        assert cause in causes.text_content()
    page.unroute_all(behavior="ignoreErrors")


@pytest.mark.slow
def test_a_new_site_is_planned_and_re_planned_by_keyboard(quay, page):
    page.goto(quay.url)
    expect(page.get_by_role("heading")).to_have_text(["Sites", "Schedules"])
    expect(page.locator("#sites .badge")).to_have_text("Security unknown")
    page.get_by_role("link", name="quay").press("Enter")
    expect(page.get_by_role("heading", name=NAME)).to_be_focused()
    expect(page.locator("#verdict")).to_have_text("Security unknown")
    expect(page.locator("#next-run")).to_contain_text("Sun 18:00, in 17 h")
    assert rows(page.locator("#parts"))[1] == [f"arrivals.{DEPOT}", "Missing", "Missing"]
    replan, run = page.locator("#replan"), page.locator("#runs .run")
    expect(replan).to_be_disabled()

    page.get_by_role("button", name="Plan today").press("Enter")
    expect(page.locator("#site-notice")).to_contain_text("forecast.scenarios")
    sites.put_forecast(quay, DAY, 25)
    expect(page.get_by_role("button", name="Plan today")).to_have_attribute("aria-busy", "false")
    page.keyboard.press("Enter")
    expect(run).to_contain_text("Today's run: waiting for a worker")
    quay.finish(run.get_attribute("data-id"))
    expect(run).to_have_count(0)
    expect(page.locator("#switches")).to_be_visible()
    assert rows(page.locator("#switches"))[1:] == [
        ["Sun 17:00", GAS, "Start 1", "2"],
        ["Sun 19:00", GAS, "Stop 1", "1"],
    ]

    page.locator("#site-name").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(run).to_contain_text("Today's re-plan: waiting for a worker")
    expect(replan).to_be_disabled()
    attempt, _ = quay.begin(run.get_attribute("data-id"))
    progress = Progress(phase="improving", best_cost=1234.5, gap=0.02, seconds=7)
    lifecycle.report(quay.database, attempt, progress)
    expect(run).to_contain_text("best cost 1,235 · gap 2.00% · 7 s")
    lifecycle.release(quay.database, attempt, "<b>it broke</b>", retry=False)
    expect(run).to_contain_text("Today's re-plan failed<b>it broke</b>")
    expect(run).to_contain_text("The earlier plan stands.")
    assert run.bounding_box()["height"] < 200

    expect(replan).to_be_focused()
    page.keyboard.press("Enter")
    run.get_by_role("button", name="Cancel").press("Enter")
    expect(run).to_contain_text("was cancelled")
    replan.click()
    expect(run).to_contain_text("waiting for a worker")
    attempt, request = quay.begin(run.get_attribute("data-id"))
    lifecycle.offer(quay.database, attempt, gridballast.solve(request).model_dump_json())
    lifecycle.report(quay.database, attempt, progress)
    run.get_by_role("button", name="Accept").press("Enter")
    expect(page.locator(".day .state").first).to_contain_text("Re-planned")

    quay.client.delete(SITE)
    expect(page.locator("#trouble")).to_contain_text("There is no site")
    expect(page.locator("#site")).to_be_hidden()


@pytest.mark.slow
def test_tables_and_downloads_on_a_phone_with_a_key_that_only_reads(quay, page):
    schedule_id = sites.plan(quay, DAY, 25)
    measure(quay, f"{DAY}T00:00:00Z", import_mw=1.5, load_mw={TOWN: 26, "mill": 5})
    key_id, key = keys.create_key(quay.database, "desk", "read", ["quay"])
    quay.client.headers["Authorization"] = f"Bearer {key}"
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(f"{quay.url}#site=quay")
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")
    expect(page.locator("#may-not")).to_have_text("This key may not plan or re-plan.")
    expect(page.locator("#replan")).to_be_disabled()
    expect(page.get_by_role("button", name="Plan tomorrow")).to_be_hidden()
    assert page.title() == f"{NAME} · Gridballast"

    expect(page.locator("#limits")).to_contain_text(f"{DEPOT}, kW")
    shown = rows(page.locator("#limits"))[1:]
    assert [row[0] for row in shown[:3]] == ["Sun 01:00 UTC+01:00", "Sun 01:00 UTC", "Sun 02:00"]
    limits = quay.get(f"/v1/schedules/{schedule_id}/limits")["slots"][1:]
    for row, slot in zip(shown, limits, strict=True):
        assert 0.99 * slot["max_import_mw"] <= float(row[1]) <= slot["max_import_mw"] + 1e-6
        assert float(row[3]) == pytest.approx(slot["station_kw"][DEPOT], rel=0.01)

    today = page.locator(".day").first
    today.get_by_text("Slot by slot").click()
    assert rows(today.locator(".figures"))[2][2:5] == ["1.5", "30", "31"]
    assert today.locator("[data-power=load_mw] .actual").get_attribute("d").count("H") == 1
    assert page.locator("#site :is(img, b, script, a[href=x])").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    def download(label):
        with page.expect_download() as saving:
            today.get_by_role("button", name=label, exact=True).click()
        assert saving.value.suggested_filename.startswith(f"quay-{DAY}-")
        return saving.value.path().read_text(encoding="utf-8-sig")

    for label in ("Plan CSV", "Actuals CSV"):
        assert len(list(csv.DictReader(download(label).splitlines()))) == 25
    assert "max_import_mw" in download("Envelope CSV")
    assert json.loads(download("OCPP 2.0.1"))["version"] == "2.0.1"
    assert download("Report") == quay.client.get(f"/v1/schedules/{schedule_id}/report").text
    assert len([url for url in page.urls if url.endswith("/limits")]) == 1

    page.reload()
    expect(page.locator("#limits")).to_contain_text("kW")
    download("Report")
    sizes = "performance.getEntriesByType('resource').map(one => [one.name, one.transferSize])"
    again = [size for url, size in page.evaluate(sizes) if "plotly" in url]
    assert len(again) == 2
    assert sum(again) < 1000

    page.goto(f"{quay.url}#site=other")
    expect(page.locator("#trouble")).to_contain_text("not for the site")
    page.goto(f"{quay.url}#site=quay")
    expect(page.locator("#site")).to_be_visible()
    keys.revoke_key(quay.database, key_id)
    expect(page.get_by_label("API key")).to_be_visible()
    expect(page.locator("#site")).to_be_hidden()
    assert not [url for url in page.urls if "gb_" in url]
