"""Whether a site is secure as measured, and the secure dispatch nearest to its plan."""

from gridballast.operation.now.answer import Advice, NowAnswer
from gridballast.operation.now.asking import following, now
from gridballast.operation.now.prepared import PreparedPlan

__all__ = ["Advice", "NowAnswer", "PreparedPlan", "following", "now"]
