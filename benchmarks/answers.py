"""How fast `now` and plugging in answer while a solve runs: python -m benchmarks.answers

Each example is planned as a site's day, on a server of its own on loopback. The site's time zone
is one in which it is early afternoon. One client then asks, one call after another:

- the schedule's `now` at random moments, with load and renewables off by a normal 7% and 15%,
  and each station with up to 12 vehicles more or fewer than planned;
- for the profiles of vehicles that plug in at the site, each with a state of charge of its own;
- the site's `now`, with those vehicles there. It also stores the measurement.

The first call of each kind, which reads the plan, counts too.
"""

import datetime as dt
import json
import random
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import click

import gridballast
from benchmarks.load import SOLVE_DEADLINE_S, Reading, solving
from gridballast.client import Client
from gridballast.operation.measurement import Measurement
from gridballast.operation.now import PreparedPlan
from gridballast.operation.now.presence import who_is_there
from gridballast_model.request import parse_request
from tests.service.harness import Server

TARGETS_S = {"weekday": 0.1, "ieee14": 1.0}
_LOCAL_HOUR, _MORE_VEHICLES = 14, 12


def planned_site(client: Client, name: str, gap: float) -> tuple[str, PreparedPlan]:
    """The id of the schedule that the site of this name follows now, and its plan."""
    request = parse_request(gridballast.example(name)).model_dump(mode="json", exclude_unset=True)
    ahead = (_LOCAL_HOUR - dt.datetime.now(dt.UTC).hour + 12) % 24 - 12
    zone = f"Etc/GMT{-ahead:+d}"
    request["options"]["solver"]["gap"] = gap
    fixed = {part: request[part] for part in ("microgrid", "charging", "options")}
    client.put_site(name, fixed | {"timezone": zone, "run_time": None})
    today = dt.datetime.now(ZoneInfo(zone)).date()
    client.put_forecast(name, today, request["forecast"])
    schedule = client.wait(client.plan_day(name, today).id, timeout_s=SOLVE_DEADLINE_S)
    planned = parse_request(json.loads(client.fetch(schedule.id, "request")))
    return str(schedule.id), PreparedPlan(planned, client.result(schedule.id))


def powers(plan: PreparedPlan, at: dt.datetime, draw: random.Random) -> dict[str, Any]:
    """Load and renewable power, with errors."""
    scenario, slot = plan.scenarios[0], plan.when(at).slot
    return {"at": at.isoformat()} | {
        field: {
            n: mw[slot] * max(draw.gauss(1, error), 0) for n, mw in getattr(scenario, field).items()
        }
        for field, error in (("load_mw", 0.07), ("renewable_mw", 0.15))
    }


def measurement(plan: PreparedPlan, draw: random.Random) -> dict[str, Any]:
    """At a random moment, with other vehicles than were planned."""
    horizon, stations = plan.request.horizon, {}
    at = horizon.start + dt.timedelta(hours=draw.random() * horizon.steps * horizon.step_h)
    planned = who_is_there(plan, plan.scenarios[0].id, plan.when(at), Measurement(at=at).state)
    for index, station in enumerate(plan.request.charging.stations):
        socs = [g.soc for g in planned if g.station == index for _ in range(g.vehicles)]
        count = min(
            max(len(socs) + draw.randint(-_MORE_VEHICLES, _MORE_VEHICLES), 0), station.chargers
        )
        draw.shuffle(socs)
        percents = Counter(
            round(100 * soc + draw.gauss(0, 2)) for soc in (socs + [0.3] * count)[:count]
        )
        stations[station.id] = {
            "plugged": [{"vehicles": n, "soc": p / 100} for p, n in percents.items()]
        }
    return powers(plan, at, draw) | {"state": {"stations": stations}}


def vehicles(plan: PreparedPlan, count: int, draw: random.Random) -> Iterator[dict[str, Any]]:
    """Each on a connector of its own."""
    stations = plan.request.charging.stations
    for number in range(count):
        connector, index = divmod(number, len(stations))
        soc = round(draw.uniform(0.2, 0.5), 2)
        yield {
            "station": stations[index].id,
            "connector": connector + 1,
            "soc": soc,
            "version": "2.1",
        }


def post(url: str, path: str, bodies: Iterable[dict[str, Any]]) -> Reading:
    """The time until each whole answer has been read."""
    taken, errors = [], 0
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        for body in map(json.dumps, bodies):
            began = time.perf_counter()
            connection.request("POST", path, body, {"Content-Type": "application/json"})
            answer = connection.getresponse()
            answer.read()
            taken.append(time.perf_counter() - began)
            errors += answer.status >= 300
    return Reading(taken, errors)


def time_calls(
    url: str, site: str, schedule_id: str, plan: PreparedPlan, calls: int
) -> Iterator[tuple[str, Reading]]:
    """Each kind of call, and how long it took."""
    draw = random.Random(0)
    asked = [measurement(plan, draw) for _ in range(calls)]
    yield "a schedule's `now`", post(url, f"/v1/schedules/{schedule_id}/now", asked)
    yield "plugging in", post(url, f"/v1/sites/{site}/plug-in", vehicles(plan, calls, draw))
    present = (powers(plan, dt.datetime.now(dt.UTC), draw) for _ in range(calls))
    yield "a site's `now`", post(url, f"/v1/sites/{site}/now", present)


@click.command(context_settings={"show_default": True}, help=__doc__)
@click.option("--calls", type=click.IntRange(1, 600), default=200, help="Of each kind.")
@click.option("--gap", type=click.FloatRange(0, 1), default=0.005, help="Of the plans.")
@click.argument("names", type=click.Choice(list(TARGETS_S)), nargs=-1)
def main(calls: int, gap: float, names: tuple[str, ...]) -> None:
    met = []
    click.echo(
        "| Example | Call | Calls | Median | 95th percentile | Target | |\n" + "|---" * 7 + "|"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, log_level="warning") as server,
        Client(server.url, api_key="") as client,
    ):
        for name in names or TARGETS_S:
            schedule_id, plan = planned_site(client, name, gap)
            with solving(client):
                readings = list(time_calls(server.url, name, schedule_id, plan, calls))
            for call, reading in readings:
                seconds = reading.percentile(50), reading.percentile(95), TARGETS_S[name]
                met.append(not reading.errors and seconds[1] <= seconds[2])
                figures = " | ".join(f"{1000 * each:,.0f} ms" for each in seconds)
                verdict = "met" if met[-1] else f"MISSED, {reading.errors} errors"
                click.echo(f"| `{name}` | {call} | {calls} | {figures} | {verdict} |")
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
