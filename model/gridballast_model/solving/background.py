"""A step of the search that runs on a second core."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from gridballast_model.solving.state import SearchState

T = TypeVar("T")
_LOOK_EVERY_S = 0.2


@contextmanager
def in_background(
    state: SearchState, step: Callable[[], T], while_waiting: Callable[[], None]
) -> Iterator[Callable[[], T]]:
    """Yield a function that waits for the step's result. Leaving the block stops the step.

    With no core to spare, the step runs when its result is asked for. So it does with Gurobi, which
    uses every core by itself and would need a second licence, and SCIP, which holds Python's lock.
    """
    solver = state.solver
    if solver.name != "highs" or solver.threads < 2 or not state.request.options.solver.parallel:
        yield cache(step)
        return
    executor = ThreadPoolExecutor(1, "bounding")
    future = executor.submit(step)

    def result() -> T:
        while wait([future], _LOOK_EVERY_S).not_done:
            while_waiting()
        return future.result()

    try:
        yield result
    finally:
        state.background_stopped = True
        executor.shutdown()
        state.background_stopped = False
