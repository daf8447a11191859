"""What is not the solver: building, reading out, verifying and storing."""

import copy
import time
import tracemalloc
from typing import Any

from benchmarks.measure import warm_up
from benchmarks.stored import scratch_database, store
from gridballast_model.arrays.case import to_case
from gridballast_model.formulation.full import formulate
from gridballast_model.request import parse_request
from gridballast_model.solving import solve_request, solvers
from gridballast_model.solving.highs import run_highs
from gridballast_model.solving.problem import Problem
from gridballast_service.store.schedules import get_schedule


def outside_the_solver(document: dict[str, Any]) -> float:
    """The seconds from a request to its result in Postgres, less those inside HiGHS."""
    inside = 0.0

    def timed(problem, options):
        nonlocal inside
        began = time.perf_counter()
        outcome = run_highs(problem, options)
        inside += time.perf_counter() - began
        return outcome

    warm_up()
    solvers.run_highs = timed
    document["options"]["solver"]["name"] = "highs"
    with scratch_database() as database:
        began = time.perf_counter()
        request = parse_request(document)
        schedule_id = store(database, request, solve_request(request))
        seconds = time.perf_counter() - began
        assert get_schedule(database, schedule_id).status == "succeeded"
    return seconds - inside


def multiplied(document: dict[str, Any], stations: int = 1, scenarios: int = 1) -> dict[str, Any]:
    """A request with its stations, roads and scenarios repeated."""
    grown = copy.deepcopy(document)
    charging, forecast, copies = grown["charging"], grown["forecast"], range(stations)
    charging["stations"] = [
        s | {"id": f"{s['id']}-{n}"} for n in copies for s in charging["stations"]
    ]
    charging["roads"] = [
        road | {end: f"{road[end]}-{n}" for end in ("origin", "destination")}
        for n in copies
        for road in charging["roads"]
    ]
    forecast["arrivals"] = {f"{s}-{n}": a for n in copies for s, a in forecast["arrivals"].items()}
    forecast["scenarios"] = [
        s | {"id": f"{s['id']}-{n}", "probability": s["probability"] / scenarios}
        for n in range(scenarios)
        for s in forecast["scenarios"]
    ]
    return grown


def build_cost(document: dict[str, Any]) -> tuple[float, float]:
    """The seconds, and the peak MB allocated, to build the whole MILP."""

    def build() -> float:
        began = time.perf_counter()
        Problem.of(formulate(to_case(parse_request(document))).system.model)
        return time.perf_counter() - began

    seconds = min(build() for _ in range(3))
    tracemalloc.start()
    build()
    return seconds, tracemalloc.get_traced_memory()[1] / 1e6
