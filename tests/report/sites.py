"""A site on a day of the test's choosing."""

import datetime as dt

import psycopg

from tests.service.local import day_forecast, small_site

SITE = "/v1/sites/quay"
NAME = "</title><img src=x onerror=alert(1)>" + "W" * 60
GAS, DEPOT, TOWN = '<a href="x">g</a>', "__proto__", "</script><b>t</b>.1"


def set_clock(database_url, time):
    """The database's clock runs on from this time. Call it first before the API opens."""
    shift = (dt.datetime.fromisoformat(time) - dt.datetime.now(dt.UTC)).total_seconds()
    with psycopg.connect(database_url, autocommit=True) as connection:
        name = connection.info.dbname
        connection.execute(f"ALTER DATABASE {name} SET search_path = public, pg_catalog")
        connection.execute(
            "CREATE OR REPLACE FUNCTION public.clock_timestamp() RETURNS timestamptz LANGUAGE sql "
            f"AS $$ SELECT pg_catalog.clock_timestamp() + interval '{shift:f} seconds' $$"
        )


def sent(answer):
    assert answer.status_code < 300, answer.text
    return answer.json()


def put_site(local):
    """In Dublin, with names that look like HTML and two loads."""
    site = small_site(name=NAME)
    site["microgrid"]["generators"][0]["id"] = GAS
    site["microgrid"]["loads"] = [{"id": TOWN}, {"id": "mill"}]
    site["charging"]["stations"][0]["id"] = DEPOT
    sent(local.client.put(SITE, json=site))


def put_forecast(local, date, steps=24):
    """One unit carries the load, but for two hours from slot 18."""
    town = [75 if slot in (18, 19) else 25 for slot in range(steps)]
    forecast = day_forecast(steps) | {"arrivals": {DEPOT: {"vehicles": [0] * steps}}}
    forecast["arrivals"][DEPOT]["vehicles"][20] = 10
    forecast["scenarios"][0]["load_mw"] = {TOWN: town, "mill": [5] * steps}
    sent(local.client.put(f"{SITE}/forecasts/{date}", json=forecast))


def plan(local, date, steps=24):
    put_forecast(local, date, steps)
    schedule = local.finish(sent(local.client.post(f"{SITE}/schedules/{date}"))["id"])
    assert schedule["status"] == "succeeded"
    return schedule["id"]


def measure(local, at, **fields):
    sent(local.client.post(f"{SITE}/measurements", json={"at": at, **fields}))
