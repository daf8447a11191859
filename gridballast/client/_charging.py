"""The calls about vehicles that plug in.

Each takes a site's id as text, or a schedule's id as a `UUID`.
"""

import datetime as dt
from collections.abc import Iterator
from uuid import UUID

from pydantic import BaseModel

from gridballast.client._connection import Connection, Document, schedule_path, site_path
from gridballast.operation.charging.answers import (
    ChargingSession,
    ChargingSessionList,
    ChargingSessionPage,
    Directions,
)
from gridballast.operation.charging.calls import Driver, PlugIn, Unplug


def _path(where: str | UUID, route: str) -> str:
    return f"{schedule_path(where) if isinstance(where, UUID) else site_path(where)}/{route}"


def _body(call: BaseModel | Document) -> object:
    return call if isinstance(call, BaseModel) else dict(call)


class ChargingCalls(Connection):
    def plug_in(self, where: str | UUID, vehicle: PlugIn | Document) -> ChargingSession:
        """Begin a session at a site, or under the schedule with a `UUID`, and get its profile."""
        return self._call(ChargingSession, "POST", _path(where, "plug-in"), body=_body(vehicle))

    def unplug(self, where: str | UUID, connector: Unplug | Document) -> ChargingSession:
        """End a connector's session, which frees its place."""
        return self._call(ChargingSession, "POST", _path(where, "unplug"), body=_body(connector))

    def sessions(
        self, where: str | UUID, *, station: str | None = None, at: dt.datetime | str | None = None
    ) -> ChargingSessionList:
        """The vehicles that are plugged in, with their profiles under the plan in force."""
        query = {"station": station, "at": at.isoformat() if isinstance(at, dt.datetime) else at}
        return self._call(ChargingSessionList, "GET", _path(where, "sessions"), query)

    def session_history(self, where: str | UUID) -> Iterator[ChargingSession]:
        """Every session that is kept, ended or not, in the order in which they were reported."""
        after: int | None = 0
        while after is not None:
            path = _path(where, "sessions/history")
            page = self._call(ChargingSessionPage, "GET", path, {"after": after})
            yield from page.items
            after = page.next

    def directions(self, where: str | UUID, driver: Driver | Document) -> Directions:
        """The station to which a driver who is on the way is to go."""
        return self._call(Directions, "POST", _path(where, "directions"), body=_body(driver))
