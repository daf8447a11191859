import shutil
import threading

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from gridballast.report import render_report
from tests.service.conftest import database_url, make_local, postgres  # noqa: F401
from tests.service.harness import DEADLINE_S, eventually

expect.set_options(timeout=1000 * DEADLINE_S)


# Not for the session: while playwright runs, no other test in the process can start an event loop.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium)
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """A tab that fails its test on a script error or a breach of the content security policy."""
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    context.set_default_timeout(1000 * DEADLINE_S)
    tab, errors = context.new_page(), []
    tab.urls = []
    tab.on("request", lambda request: tab.urls.append(request.url))
    tab.on("pageerror", lambda error: errors.append(str(error)))
    tab.on("console", lambda line: line.type == "error" and errors.append(line.text))
    yield tab
    context.close()
    # Chromium logs each 4xx, and tests ask for some.
    assert [error for error in errors if "Failed to load resource" not in error] == []


@pytest.fixture
def service(make_local):  # noqa: F811
    """The API with no worker, so that a test moves each schedule on itself."""
    local = make_local()
    server = uvicorn.Server(uvicorn.Config(local.client.app, "127.0.0.1", 0, log_config=None))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started, "the server to start")
        local.url = f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}/"
        yield local
    finally:
        server.should_exit = True
        thread.join()


@pytest.fixture
def show(page, tmp_path):
    def open_report(request, result):
        path = tmp_path / "report.html"
        path.write_text(render_report(request, result), encoding="utf-8")
        page.goto(path.as_uri())
        if page.locator(".chart").count():
            page.wait_for_selector("body[data-drawn]")
        assert [url for url in page.urls if not url.startswith("data:")] == [path.as_uri()]

    return open_report
