"""What the parts of one benchmark share: its choices, its yardstick and the runs so far."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from benchmarks.measure import Run, measure, on_highs, plain
from gridballast.examples import example_document
from gridballast_model.request import ScheduleRequest

BEFORE = "7a59f8a"  # the last search that was made for the paper's site alone


class Target(NamedTuple):
    """A line of the table of targets."""

    asked: str
    said: str
    met: bool | None
    """None if something that it needs is not here."""


@dataclass
class Runner:
    """Runs nothing twice, and prints each run as it ends."""

    only: tuple[str, ...] = ()
    seeds: tuple[int, ...] = ()
    given_yardstick_s: float | None = None
    before: str = BEFORE
    matched: set[str] = field(default_factory=set)
    """Those of `only` that have chosen a request."""
    _runs: dict[tuple[Any, ...], Run] = field(default_factory=dict)

    @property
    def yardstick_s(self) -> float:
        """*plain*'s time on the weekday."""
        request = on_highs(example_document("weekday"))
        return self.given_yardstick_s or self.run("weekday", plain, request).seconds

    def chosen(self, names: Iterable[str]) -> list[str]:
        """Those that `only` names, whole or by their first words."""
        found = {
            name: [word for word in self.only if f"{name}-".startswith(f"{word}-")]
            for name in names
        }
        self.matched.update(*found.values())
        return [name for name, words in found.items() if words or not self.only]

    def run(
        self, label: str, method: Callable[..., Run], request: ScheduleRequest, **settings: Any
    ) -> Run:
        """Measure a method on a request, unless that has been done."""
        key = method, request.model_dump_json(exclude={"name"}), *settings.items()
        if key not in self._runs:
            self._runs[key] = measure(method, request, **settings)
            self.show(label, method.__name__, self._runs[key])
        return self._runs[key]

    def show(self, label: str, method: str, run: Run) -> None:
        """Print a line of the table of runs."""
        print(f"| {label} | {method} | {run} |", flush=True)

    def within(self, what: str, seconds: float, times: float) -> Target:
        """That something took at most some times the yardstick."""
        ratio = seconds / self.yardstick_s
        said = f"{seconds:.1f} s, {ratio:.2f} times" if math.isfinite(seconds) else "not reached"
        return Target(f"{what} within {times:g} times *plain*'s weekday", said, ratio <= times)
