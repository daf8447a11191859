"""Stopping a solver early: on a good enough bound, on an error in a callback, or on Ctrl-C."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Watch:
    """What a solver's callback asks. It never raises, because solvers swallow what it would."""

    def __init__(self, on_bound: Callable[[float], bool] | None) -> None:
        self._on_bound, self._enough = on_bound, False
        self.raised: BaseException | None = None

    def should_stop(self, bound: float = -math.inf) -> bool:
        """Pass on the bound, if the solver has one, and say whether to stop."""
        if self._on_bound and not (self._enough or self.raised):
            with self.keeping_errors():
                self._enough = self._on_bound(bound)
        return self._enough or self.raised is not None

    @contextmanager
    def keeping_errors(self) -> Iterator[None]:
        """Keep an exception until the solver has returned."""
        try:
            yield
        except BaseException as error:  # noqa: BLE001 - `watching` raises it again
            self.raised = self.raised or error


@contextmanager
def watching(on_bound: Callable[[float], bool] | None) -> Iterator[Watch]:
    """Around a solver's run. Whatever Ctrl-C or `on_bound` raised is raised at the end."""
    watch, handler = Watch(on_bound), signal.getsignal(signal.SIGINT)

    def hold_back(*arguments: object) -> None:
        # Python runs a handler at any line of a callback, even in the solver's own wrapper.
        with watch.keeping_errors():
            handler(*arguments)  # type: ignore[arg-type, misc, operator]

    ours = callable(handler) and threading.current_thread() is threading.main_thread()
    if ours:
        signal.signal(signal.SIGINT, hold_back)
    try:
        yield watch
    finally:
        if ours:
            signal.signal(signal.SIGINT, handler)
        if watch.raised:
            raise watch.raised
