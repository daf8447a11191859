"""The calls about vehicles that plug in. Each takes either `site` or `schedule_id`."""

import datetime as dt
from collections.abc import Iterator
from typing import TypedDict, Unpack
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


class Where(TypedDict, total=False):
    """Whose sessions a call is about."""

    site: str
    schedule_id: UUID | str


def _path(where: Where, route: str) -> str:
    if where.keys() == {"site"}:
        return f"{site_path(where['site'])}/{route}"
    if where.keys() == {"schedule_id"}:
        return f"{schedule_path(where['schedule_id'])}/{route}"
    raise TypeError(f"give either site or schedule_id, not {', '.join(where) or 'neither'}")


def _body(call: BaseModel | Document) -> object:
    return call if isinstance(call, BaseModel) else dict(call)


class ChargingCalls(Connection):
    def plug_in(self, vehicle: PlugIn | Document, **where: Unpack[Where]) -> ChargingSession:
        """Begin a vehicle's session, and get its profile. It is safe to send again."""
        return self._call(ChargingSession, "POST", _path(where, "plug-in"), body=_body(vehicle))

    def unplug(self, connector: Unplug | Document, **where: Unpack[Where]) -> ChargingSession:
        """End a connector's session, which frees its place."""
        return self._call(ChargingSession, "POST", _path(where, "unplug"), body=_body(connector))

    def sessions(
        self,
        *,
        station: str | None = None,
        at: dt.datetime | str | None = None,
        **where: Unpack[Where],
    ) -> ChargingSessionList:
        """The vehicles that are plugged in, with their profiles under the plan in force."""
        query = {"station": station, "at": at.isoformat() if isinstance(at, dt.datetime) else at}
        return self._call(ChargingSessionList, "GET", _path(where, "sessions"), query)

    def session_history(self, **where: Unpack[Where]) -> Iterator[ChargingSession]:
        """Every session that is kept, ended or not, in the order in which they were reported."""
        path = _path(where, "sessions/history")
        after: int | None = 0
        while after is not None:
            page = self._call(ChargingSessionPage, "GET", path, {"after": after})
            yield from page.items
            after = page.next

    def directions(self, driver: Driver | Document, **where: Unpack[Where]) -> Directions:
        """The station to which a driver who is on the way is to go."""
        return self._call(Directions, "POST", _path(where, "directions"), body=_body(driver))
