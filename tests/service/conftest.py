import datetime as dt
from contextlib import ExitStack
from uuid import uuid4

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import gridballast
from gridballast_service.settings import Settings
from gridballast_service.store import embedded
from gridballast_service.store.database import open_database
from tests.service.harness import Server
from tests.service.local import Local
from tests.service.site_days import DAY
from tests.support import small_request


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    """The address of a Postgres that tests share."""
    data_dir = tmp_path_factory.mktemp("postgres")
    with embedded.embedded_postgres(data_dir):
        with psycopg.connect(embedded.conninfo(data_dir), autocommit=True) as connection:
            # Nothing here outlasts the run, and syncing a database for each test takes long.
            connection.execute("ALTER SYSTEM SET fsync = off")
            connection.execute("SELECT pg_reload_conf()")
        yield embedded.conninfo(data_dir)


@pytest.fixture
def database_url(postgres):
    """An empty database of the test's own."""
    name = f"test_{uuid4().hex}"
    with psycopg.connect(postgres, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return make_conninfo(postgres, dbname=name)


@pytest.fixture
def make_local(database_url):
    """Makes an in-process API, with settings, on the test's database."""
    with ExitStack() as stack:

        def make(**settings):
            opening = open_database(
                Settings(database_url=database_url, **settings), start=False, join=True
            )
            return Local(stack.enter_context(opening))

        yield make


@pytest.fixture
def local(make_local):
    return make_local()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A real server with a worker and no keys, shared by one file's tests."""
    with Server(tmp_path_factory.mktemp("server"), rigged=True) as running:
        yield running


@pytest.fixture(scope="session")
def small_result():
    """The plan for `small_request()`."""
    result = gridballast.solve(small_request())
    assert result.status == "succeeded"
    return result


@pytest.fixture
def clock(monkeypatch):
    """Sets the service's present."""

    def set_to(text):
        moment = dt.datetime.fromisoformat(text if "T" in text else f"{DAY}T{text}Z")
        for module in (
            "lifecycle",
            "metrics",
            "measurements",
            "sites",
            "forecasts",
            "charging_books",
        ):
            monkeypatch.setattr(f"gridballast_service.store.{module}.now", lambda _: moment)
        return moment.isoformat()

    return set_to
