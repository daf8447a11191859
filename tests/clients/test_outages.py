"""The client and its commands when the service is away, or something else answers."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from uuid import uuid4

import pytest
from click.testing import CliRunner

from gridballast.cli import main
from gridballast.client import Client, ServiceError

ID = str(uuid4())
HANG_UP = None
SCHEDULE = {"id": ID, "notes": [], "created_at": "2026-02-12T00:00:00Z", "attempts": 1}
BAD_GATEWAY = (502, "<h1>Bad Gateway</h1>")


def schedule(status):
    return 200, json.dumps(SCHEDULE | {"status": status, "field_of_a_later_release": 1})


def day(latest):
    known = {"site": "port", "date": "2026-02-12", "missing": [], "changed_since_plan": []}
    newest = SCHEDULE | {"status": latest}
    plan = newest if latest == "succeeded" else None
    return 200, json.dumps(known | {"latest": newest, "plan": plan})


@contextmanager
def answering(*answers):
    """The URL of a server that gives these in turn, and then the last for ever."""
    left = list(answers)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (answer := left.pop(0) if len(left) > 1 else left[0]) is not HANG_UP:
                self.send_response(answer[0])
                self.end_headers()
                self.wfile.write(answer[1].encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_wait_rides_out_an_outage():
    no_database = (503, json.dumps({"detail": "No database.", "errors": []}))
    answers = (schedule("running"), HANG_UP, BAD_GATEWAY, no_database, schedule("succeeded"))
    with answering(*answers) as url, Client(url) as client:
        assert client.wait(ID).status == "succeeded"


def test_waiting_for_a_site_rides_out_an_outage():
    with answering(day("running"), HANG_UP, BAD_GATEWAY, day("succeeded")) as url:
        command = ["site", "status", "port", "--date=2026-02-12", "--wait", "--json"]
        run = CliRunner().invoke(main, [*command, "--url", url])
    assert run.exit_code == 0
    assert "waiting for the service" in run.stderr


def test_wait_gives_up_on_a_long_outage(closed_url):
    with Client(closed_url) as client:
        with pytest.raises(ServiceError, match="Connection refused") as refusal:
            client.wait(ID, outage_s=0.2)
        assert refusal.value.status is None
        with pytest.raises(TimeoutError, match="No answer"):
            client.wait(ID, timeout_s=0.2)


@pytest.mark.parametrize(
    ("answer", "message"),
    [((200, "<h1>Welcome</h1>"), "does not answer as"), (BAD_GATEWAY, "answered 502 Bad Gateway")],
)
def test_another_server_is_the_same_exception(answer, message):
    with (
        answering(answer) as url,
        Client(url) as client,
        pytest.raises(ServiceError, match=message),
    ):
        client.get(ID)


@pytest.mark.parametrize(
    "command", [["status", ID, "--wait"], ["fetch", ID], ["cancel", ID], ["site", "status", "port"]]
)
def test_an_unreachable_service_gets_a_plain_message(closed_url, command):
    url = closed_url.replace("//", "//user:password@")
    run = CliRunner().invoke(main, [*command, "--url", url])
    assert run.exit_code == 1
    assert run.stderr == (
        f"Error: No answer from the service at {closed_url}: Connection refused. Is it running? "
        "--url or GRIDBALLAST_URL says where it is.\n"
    )
