import socket

import pytest

from gridballast.client import Client
from tests.service.harness import Server, gridballast
from tests.support import small_request


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """A real server with a worker. `key` may write."""
    with Server(tmp_path_factory.mktemp("server"), rigged=True) as running:
        made = gridballast("keys", "create", "t", "--access=write", "--data-dir", running.data_dir)
        running.key = made.stdout.strip()
        running.client.headers["Authorization"] = f"Bearer {running.key}"
        yield running


@pytest.fixture(scope="package")
def client(server):
    with Client(server.url, api_key=server.key) as opened:
        yield opened


@pytest.fixture(scope="package")
def planned(client):
    """A schedule that has succeeded."""
    schedule = client.wait(client.submit(small_request()).id, timeout_s=120)
    assert schedule.status == "succeeded"
    return schedule


@pytest.fixture
def closed_url():
    """A port of our own, on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"
