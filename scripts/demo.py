"""Start the service, submit a bundled request over HTTP, print its summary, and stop.

python scripts/demo.py [EXAMPLE]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from gridballast import InvalidInput, ScheduleRequest, ScheduleResult, example
from gridballast.cli.summary import summarise


@contextmanager
def running_service() -> Iterator[str]:
    """The URL of a service on a free port, with a database that is thrown away afterwards."""
    # Without the operator's own settings, so that the demo never touches their database.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GRIDBALLAST_")}
    environment["GRIDBALLAST_LOG_LEVEL"] = "warning"
    with tempfile.TemporaryDirectory(prefix="gridballast-demo-") as data_dir:
        command = [sys.executable, "-m", "gridballast", "serve", "--port", "0"]
        command += ["--data-dir", data_dir]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=environment
        ) as server:
            try:
                announcement = server.stdout.readline() if server.stdout else ""
                if not announcement:
                    sys.exit("The service did not start.")
                yield announcement.split()[-1]
            finally:
                server.terminate()


def plan(url: str, request: ScheduleRequest) -> ScheduleResult:
    """Submit a request, show its progress, and fetch its result."""
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
        answer = client.post("/v1/schedules", json=request.model_dump(mode="json"))
        location, schedule = answer.raise_for_status().headers["location"], answer.json()
        print(f"Submitted {request.name} as {url}{location}", flush=True)
        shown = None
        while schedule["status"] in ("queued", "running"):
            phase = (schedule["progress"] or {}).get("phase", schedule["status"])
            if phase != shown:
                print(f"  {(shown := phase)}", flush=True)
            time.sleep(0.3)
            schedule = client.get(location).raise_for_status().json()
        if schedule["error"]:
            sys.exit(schedule["error"])
        return ScheduleResult.model_validate_json(client.get(f"{location}/result").content)


def main() -> int:
    try:
        request = example(*sys.argv[1:2])
    except InvalidInput as error:
        sys.exit(str(error))
    print("Starting the service and its database", flush=True)
    with running_service() as url:
        result = plan(url, request)
    print(f"\n{summarise(request, result)}")
    return 0 if result.status == "succeeded" else 1


if __name__ == "__main__":
    sys.exit(main())
