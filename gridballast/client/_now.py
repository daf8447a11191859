"""The calls about what is secure now."""

from gridballast.client._connection import Connection


class NowCalls(Connection):
    pass
