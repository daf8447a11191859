"""The search as it was at an earlier commit, so that "no slower" is a ratio within one run."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.measure import Run
from tests.support import ROOT

# It runs on the earlier code, so it uses only the public API. The alarm ends the process.
_SOLVE = """
import json, os, signal, sys, time
import dask.array, gridballast, gridballast_model.solving
assert os.path.realpath(gridballast_model.__file__).startswith(os.getcwd())
document, limit_s = json.load(sys.stdin)
document["options"]["solver"]["name"] = "highs"
signal.setitimer(signal.ITIMER_REAL, limit_s or 0)
began = time.perf_counter()
result = gridballast.solve(document)
seconds = time.perf_counter() - began
signal.setitimer(signal.ITIMER_REAL, 0)
cost, report = result.cost and result.cost.objective, result.solver
print(json.dumps([cost, report.gap, not report.time_limit_reached, seconds]))
"""


@contextmanager
def checked_out(commit: str) -> Iterator[Path | None]:
    """A folder with a commit's code, or none if git cannot find it."""
    command = ["git", "-C", str(ROOT), "archive", commit, "gridballast", "model"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def earlier(folder: Path, document: dict[str, Any], limit_s: float | None) -> Run:
    """Solve with the code in a folder, which is killed at the limit. Memory is not measured."""
    ended = subprocess.run(
        [sys.executable, "-c", _SOLVE],
        input=json.dumps([document, limit_s]).encode(),
        stdout=subprocess.PIPE,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(folder / "model")])},
        check=False,
    )
    if limit_s and ended.returncode == -signal.SIGALRM:
        return Run(None, None, finished=False, seconds=limit_s)
    ended.check_returncode()
    cost, gap, finished, seconds = json.loads(ended.stdout)
    return Run(cost, gap, finished, seconds=seconds)
