"""The calls about a site's measurements."""

from gridballast.client._connection import Connection


class MeasurementCalls(Connection):
    pass
