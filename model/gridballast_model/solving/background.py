"""Steps of the search that run on a second core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Self, TypeVar

from gridballast_model.solving.state import SearchState

T = TypeVar("T")
_LOOK_EVERY_S = 0.2


class Background:
    """Runs steps one after another. Leaving its `with` block stops them.

    With no core to spare, a step runs when its result is asked for. So it does with Gurobi, which
    uses every core by itself and would need a second licence, and SCIP, which holds Python's lock.
    """

    def __init__(self, state: SearchState) -> None:
        solver, self._state = state.solver, state
        parallel = state.request.options.solver.parallel
        self._apart = parallel and solver.name == "highs" and solver.threads > 1
        self._executor = ThreadPoolExecutor(1, "bounding")

    def start(self, step: Callable[[], T], while_waiting: Callable[[], None]) -> Callable[[], T]:
        """Return a function that waits for the step's result."""
        if not self._apart:
            return cache(step)
        future = self._executor.submit(step)

        def result() -> T:
            while wait([future], _LOOK_EVERY_S).not_done:
                while_waiting()
            return future.result()

        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._state.background_stopped = True
        self._executor.shutdown(cancel_futures=True)
        self._state.background_stopped = False
