"""The page at `/`, in Chromium, over a real socket and a real Postgres."""

from playwright.sync_api import expect

import gridballast
from gridballast import Progress
from gridballast_model.result.warnings import with_warnings
from gridballast_service.store import keys, lifecycle
from tests.report import plans
from tests.support import small_request


def test_an_example_is_run_followed_and_cancelled(service, page):
    page.goto(service.url)
    expect(page.get_by_text("There are no schedules yet")).to_be_visible()
    page.get_by_role("button", name="Run example").click()
    row = page.locator("#schedules .schedule")
    expect(row).to_contain_text("Waiting for a worker")

    attempt, request = service.begin(row.get_attribute("data-id"))
    assert request == gridballast.example("weekday")
    progress = Progress(phase="improving", best_cost=120908.6, gap=0.0123, seconds=7)
    lifecycle.report(service.database, attempt, progress)
    expect(row.locator(".outcome")).to_have_text("Improvingbest cost 120,909 · gap 1.23% · 7 s")

    page.once("dialog", lambda dialog: dialog.accept())
    row.get_by_role("button", name="Cancel").click()
    expect(row.locator(".badge")).to_have_text("Cancelled")


def test_a_report_opens_under_a_key_that_is_in_no_url(service, page):
    request, result = plans.full_day_in_markup()
    schedule_id = service.submit(request.model_dump(mode="json"))
    key_id, key = keys.create_key(service.database, "desk", "read", [])
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(service.url)
    for typed, refusal in (("gb_wrong", "unknown or has been revoked"), ("ké y", "only ASCII")):
        page.get_by_label("API key").fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator("#refusal")).to_contain_text(refusal)
    page.get_by_label("API key").fill(f" {key} ")
    page.keyboard.press("Enter")

    page.get_by_role("button", name="Run example").click()
    expect(page.locator("#notice")).to_have_text("This key may only read.")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.get_by_role("link", name=request.name).click()
    expect(page.locator("#waiting")).to_contain_text("Waiting for a worker")
    lifecycle.publish(
        service.database, service.begin(schedule_id)[0], with_warnings(request, result)
    )

    report = page.frame_locator("iframe")
    expect(report.locator("body[data-drawn] #verdict .answer")).to_have_text("Secure")
    assert report.locator("body").evaluate("() => origin") == "null"
    with page.expect_download() as saving:
        page.get_by_role("link", name="Save report").click()
    assert b'<p class="answer">Secure</p>' in saving.value.path().read_bytes()

    page.get_by_role("link", name="Home").click()
    page.reload()
    expect(page.locator("#schedules .badge")).to_have_text("Secure")
    terms = "Secure against its scenarios only, with ideal governors"
    expect(page.locator("#schedules .terms")).to_contain_text(terms)
    assert all(url.startswith((service.url, "data:", "blob:")) for url in page.urls)
    assert not [url for url in (*page.urls, page.url) if "gb_" in url]
    assert page.context.cookies() == []

    keys.revoke_key(service.database, key_id)
    page.reload()
    expect(page.get_by_label("API key")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_failures_older_pages_and_wrong_links(service, page):
    service.fail(service.submit(small_request() | {"name": "the oldest"}))
    for _ in range(25):
        service.submit(small_request())
    page.goto(service.url)
    expect(page.locator("#schedules .schedule")).to_have_count(25)
    page.get_by_role("link", name="Older").click()
    page.get_by_role("link", name="the oldest").click()
    expect(page.locator("#waiting .badge")).to_have_text("Failed")
    expect(page.locator("#waiting")).to_contain_text("it broke")

    page.goto(f"{service.url}#schedule=00000000-0000-0000-0000-000000000000")
    expect(page.locator("#trouble")).to_contain_text("There is no schedule")
    page.context.set_offline(True)
    page.get_by_role("link", name="Home").click()
    expect(page.locator("#trouble")).to_have_text("The service cannot be reached. Trying again.")
