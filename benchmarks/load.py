"""The service under load, on a server of its own on loopback: python -m benchmarks.load

Reading: each client asks for a finished plan's routes in turn, with no pause, first while the
service is idle and then while it solves. An answer that differs from the first is an error.
Jobs: the clients submit many small requests at once, and every one must succeed.
"""

import math
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from itertools import cycle, islice
from typing import Any
from urllib.parse import urlsplit

import click

import gridballast
from gridballast.client import Client, ServiceError
from tests.service.harness import Server, eventually
from tests.support import case, small_request

MOST_SLOWDOWN = 5
ROUTES = ("", "/result", "/dispatch", "/inertia", "/routing", "/stations")
SOLVE_DEADLINE_S = 600
DEADLINE_PER_JOB_S = 10


@dataclass(frozen=True)
class Reading:
    """The time that each request took, and how many went wrong."""

    seconds: list[float]
    errors: int

    def percentile(self, percent: int) -> float:
        """By nearest rank."""
        return sorted(self.seconds)[math.ceil(len(self.seconds) * percent / 100) - 1]

    def __str__(self) -> str:
        median, slow = (f"{1000 * self.percentile(percent):,.0f} ms" for percent in (50, 95))
        return f"{len(self.seconds):,} reads, median {median}, 95th percentile {slow}"


def read(url: str, expected: Mapping[str, bytes], clients: int, seconds: float) -> Reading:
    """Have clients read the paths of `expected` for a time."""
    end = time.perf_counter() + seconds

    def reader(number: int) -> Reading:
        taken, errors = [], 0
        # Not httpx, whose own work would be much of the time that is measured.
        with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
            for path in islice(cycle(expected), number, None):
                began = time.perf_counter()
                try:
                    connection.request("GET", path)
                    answer = connection.getresponse()
                    errors += (answer.status, answer.read()) != (200, expected[path])
                except (OSError, HTTPException):
                    errors += 1
                    connection.close()
                taken.append(time.perf_counter() - began)
                if time.perf_counter() > end:
                    break
        return Reading(taken, errors)

    with ThreadPoolExecutor(clients) as pool:
        each = list(pool.map(reader, range(clients)))
    return Reading([s for one in each for s in one.seconds], sum(one.errors for one in each))


@contextmanager
def solving(client: Client) -> Iterator[None]:
    """A solve runs for as long as the block does."""
    endless = case("quarter-hour")
    endless["options"]["solver"] = {"name": "highs", "gap": 0, "time_limit_s": SOLVE_DEADLINE_S}
    endless["options"]["solver"]["stall_limit_s"] = SOLVE_DEADLINE_S
    schedule_id = client.submit(endless).id
    eventually(lambda: client.get(schedule_id).progress, "the solver to start")
    yield
    if (after := client.get(schedule_id)).status != "running" or after.attempts != 1:
        raise click.ClickException("The solve did not last as long as the reading.")
    client.cancel(schedule_id)


def read_idle_and_busy(
    server: Server, client: Client, request: Any, clients: int, seconds: float
) -> tuple[Reading, Reading]:
    """Read a request's plan with no solve, and then wholly within one."""
    plan = client.wait(client.submit(request).id, timeout_s=SOLVE_DEADLINE_S)
    paths = [f"/v1/schedules/{plan.id}{route}" for route in ROUTES]
    expected = {path: server.client.get(path).raise_for_status().content for path in paths}
    read(server.url, expected, clients, seconds / 10)  # starts the API's threads and connections
    idle = read(server.url, expected, clients, seconds)

    with solving(client):
        busy = read(server.url, expected, clients, seconds)
    return idle, busy


def flood(client: Client, jobs: int, clients: int) -> tuple[Counter[str], float, float]:
    """How the jobs ended, and the seconds until all were accepted and until all had ended."""

    def submit(number: int) -> Any:
        with suppress(ServiceError):
            return client.submit(small_request() | {"name": f"job {number}"}).id
        return None

    began = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        accepted = [one for one in pool.map(submit, range(jobs)) if one]
    submitted, deadline = time.monotonic(), began + 60 + jobs * DEADLINE_PER_JOB_S
    outcomes = Counter(refused=jobs - len(accepted))
    for schedule_id in accepted:
        try:
            outcomes[client.wait(schedule_id, timeout_s=deadline - time.monotonic()).status] += 1
        except TimeoutError:
            outcomes["unfinished"] += 1
    return +outcomes, submitted - began, time.monotonic() - began


@click.command(context_settings={"show_default": True}, help=__doc__)
@click.option("--clients", type=click.IntRange(1, 200), default=50)
@click.option("--seconds", type=click.FloatRange(0.1, 120), default=20, help="Of each reading.")
@click.option("--jobs", type=click.IntRange(1, 1000), default=500)
@click.option("--concurrency", type=click.IntRange(1, 8), default=2, help="Jobs solved at once.")
@click.option("--small-plan", is_flag=True, help="Read a plan of four slots, not the weekday's.")
def main(clients: int, seconds: float, jobs: int, concurrency: int, small_plan: bool) -> None:
    request = small_request() if small_plan else gridballast.example("weekday")
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, concurrency=concurrency, log_level="warning") as server,
        Client(server.url, api_key="") as client,
    ):
        idle, busy = read_idle_and_busy(server, client, request, clients, seconds)
        outcomes, accepted_s, ended_s = flood(client, jobs, clients)
    slowdown = busy.percentile(95) / idle.percentile(95)
    ends = ", ".join(f"{count} {status}" for status, count in outcomes.items())
    rows = [
        (f"{clients} clients, idle", f"{idle}; {idle.errors} errors", "no error", not idle.errors),
        ("while a solve runs", f"{busy}; {busy.errors} errors", "no error", not busy.errors),
        (
            "95th percentile, solving over idle",
            f"{slowdown:.2f}",
            f"at most {MOST_SLOWDOWN}",
            slowdown <= MOST_SLOWDOWN,
        ),
        (
            f"{jobs} small jobs, {concurrency} solved at once",
            f"{ends}; accepted in {accepted_s:.1f} s, ended in {ended_s:.0f} s",
            "all succeed",
            outcomes["succeeded"] == jobs,
        ),
    ]
    click.echo("| Load | Measured | Target | |\n|---|---|---|---|")
    for *cells, met in rows:
        click.echo(f"| {' | '.join(cells)} | {'met' if met else 'MISSED'} |")
    raise SystemExit(0 if all(met for *_, met in rows) else 1)


if __name__ == "__main__":
    main()
