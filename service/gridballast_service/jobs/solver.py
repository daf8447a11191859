"""A solve in a process of its own, which can be killed and which dies with its worker."""

import fcntl
import json
import logging
import multiprocessing
import multiprocessing.forkserver
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from gridballast_model.request import InvalidInput, ScheduleRequest
from gridballast_model.result import Progress, ScheduleResult
from gridballast_service.logs import configure_logs, log

_REPORT_EVERY_S = 0.5
_NICENESS = 5  # A solve may fill every core, and the API's answers should not wait for it.
# Imported once, in the fork server. A module that is not installed is passed over.
_PRELOADED = [
    __name__,
    "gridballast.cli",
    "gridballast_model.solving",
    "gridballast_model.verification",
    "dask.array",  # xarray imports it on first use
    "highspy",
    "linopy",
]

# Hears of the progress, and of the JSON of the best plan so far.
GoOn = Callable[[Progress | None, str | None], bool]

_context = multiprocessing.get_context("forkserver")


@dataclass
class Run:
    """What came of a solver process."""

    result: ScheduleResult | None = None
    """Its answer or, if it overran, its best plan."""
    failure: str | None = None
    """Why there is no result, where trying again would not help."""
    crash: str | None = None
    """How the process died. With none of the three, the caller stopped it."""


def allowed_seconds(time_limit_s: float) -> float:
    """The time limit, and a grace in which the solver can verify and hand over its last plan."""
    return 1.02 * time_limit_s + 5


def start_fork_server() -> None:
    """Begin importing the solver, so that no job has to."""
    # The fork server is started with -c, which would put the working directory on its path.
    os.environ["PYTHONSAFEPATH"] = "1"
    _context.set_forkserver_preload(_PRELOADED)
    multiprocessing.forkserver.ensure_running()


def run_solver(schedule_id: str, request_json: str, concurrency: int, go_on: GoOn) -> Run:
    """Solve a request, for as long as `go_on`, which is called twice a second, returns True."""
    limit_s = json.loads(request_json)["options"]["solver"]["time_limit_s"]
    news, sender = _context.Pipe(duplex=False)
    lifeline, holder = _context.Pipe(duplex=False)
    with news, sender, lifeline, holder, tempfile.TemporaryDirectory("-gridballast") as scratch:
        arguments = (schedule_id, request_json, concurrency, scratch, sender, lifeline)
        process = _context.Process(target=_solve, args=arguments)
        process.start()
        sender.close()
        pid, started = process.pid, time.monotonic()
        assert pid is not None
        log("solver_started", schedule_id=schedule_id, solver_pid=pid)
        # A timer, so that the limit holds even while this thread waits on the database.
        timer = threading.Timer(allowed_seconds(limit_s), _kill, [pid])
        timer.start()
        try:
            heard, stopped = _listen(news, process.is_alive, go_on, started)
        finally:
            timer.cancel()
            _kill(pid)
            process.join()
            exit_code = process.exitcode
            process.close()
    seconds = time.monotonic() - started

    if "result" in heard:
        return Run(result=ScheduleResult.model_validate_json(heard["result"]))
    if "refusal" in heard:
        return Run(failure=heard["refusal"])
    if stopped:
        return Run()
    if seconds < allowed_seconds(limit_s):
        return Run(crash=heard.get("error") or _describe_exit(exit_code))
    if "plan" not in heard:
        return Run(failure=f"No plan was found within the time limit of {limit_s:g} s.")
    plan = ScheduleResult.model_validate_json(heard["plan"])
    if plan.solver:
        plan.solver.time_limit_reached, plan.solver.seconds = True, seconds
    return Run(result=plan)


def _listen(
    news: Connection,
    is_alive: Callable[[], bool],
    go_on: GoOn,
    started: float,
) -> tuple[dict[str, str], bool]:
    """The last message of each kind, and whether the caller asked to stop."""
    heard: dict[str, str] = {}
    report_at = 0.0
    while not heard.keys() & {"result", "refusal", "error"}:
        if news.poll(0.1):
            try:
                kind, text = news.recv()
            except (EOFError, OSError):
                break
            heard[kind] = text
        elif not is_alive() and not news.poll():  # a process that it started may hold the pipe
            break
        if time.monotonic() >= report_at:
            progress = None
            if "progress" in heard:
                progress = Progress.model_validate_json(heard["progress"])
                progress.seconds = round(time.monotonic() - started, 1)
            if not go_on(progress, heard.get("plan")):
                return heard, True
            report_at = time.monotonic() + _REPORT_EVERY_S
    return heard, False


def _kill(pid: int) -> None:
    # By pid too: just after the fork it has no group of its own yet.
    for kill in (os.kill, os.killpg):
        with suppress(ProcessLookupError, PermissionError):
            kill(pid, signal.SIGKILL)


def _describe_exit(code: int | None) -> str:
    if code == -signal.SIGKILL:
        return "the solver process was killed (SIGKILL), as happens when memory runs out"
    if code is not None and code < 0:
        return f"the solver process died of signal {-code} ({signal.strsignal(-code)})"
    return f"the solver process ended with exit status {code}"


def _die_with_worker(lifeline: Connection) -> None:
    """End this process and all that it starts once the worker's end of the pipe closes."""
    os.setsid()
    if hasattr(fcntl, "F_SETSIG"):
        # Here the kernel does it, so it works while a solver holds the interpreter's lock.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, fcntl.fcntl(lifeline, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        lifeline.poll(None)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def _solve(
    schedule_id: str,
    request_json: str,
    concurrency: int,
    scratch: str,
    sender: Connection,
    lifeline: Connection,
) -> None:
    os.nice(_NICENESS)  # before any thread starts, since each has its own
    _die_with_worker(lifeline)
    tempfile.tempdir = scratch  # the worker removes it, even after a kill
    configure_logs("warning")
    sending = threading.Lock()

    def send(kind: str, text: str) -> None:
        with sending:
            sender.send((kind, text))

    try:
        from gridballast_model.solving import solve_request

        result = solve_request(
            ScheduleRequest.model_validate_json(request_json),
            on_progress=lambda progress: send("progress", progress.model_dump_json()),
            on_plan=lambda plan: send("plan", plan.model_dump_json()),
            concurrency=concurrency,
        )
        send("result", result.model_dump_json())
    except InvalidInput as error:
        send("refusal", str(error))
    except Exception as error:  # noqa: BLE001 - whatever it is, the schedule must say so
        log("solver_error", logging.ERROR, traceback=True, schedule_id=schedule_id)
        send("error", f"{type(error).__name__}: {error}"[:1000])
