"""The calls about vehicles that plug in."""

from gridballast.client._connection import Connection


class ChargingCalls(Connection):
    pass
