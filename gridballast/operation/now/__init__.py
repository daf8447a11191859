"""Whether a site is secure as measured, and the secure dispatch nearest to its plan."""

from gridballast.operation.now.answer import Advice, NowAnswer

__all__ = ["Advice", "NowAnswer"]
