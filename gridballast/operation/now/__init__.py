"""Whether a site is secure as measured, and the secure dispatch nearest to its plan."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridballast.operation.now.answer import Advice, NowAnswer

if TYPE_CHECKING:
    from gridballast.operation.now.asking import following, now
    from gridballast.operation.now.prepared import PreparedPlan

__all__ = ["Advice", "NowAnswer", "PreparedPlan", "following", "now"]

_MODULES = {"following": "asking", "now": "asking", "PreparedPlan": "prepared"}


def __getattr__(name: str) -> Any:
    """The client needs the answer's types, and should not wait for a solver to be imported."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
