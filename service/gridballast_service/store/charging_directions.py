"""The directions that drivers are given."""

import datetime as dt

from sqlalchemy import func, select

from gridballast.operation.charging.answers import Directions
from gridballast.operation.charging.calls import Driver
from gridballast.operation.charging.routing import Signposts, Turn
from gridballast_service.store.charging_books import Scope, opened
from gridballast_service.store.charging_tables import DirectionRow
from gridballast_service.store.database import Database

_ONE_TRIP = dt.timedelta(hours=1)


def direct(database: Database, scope: Scope, driver: Driver) -> Directions:
    """Where a driver is to go. One who asked on the same trip is told the same."""
    with opened(database, scope) as book:
        at, session, row = driver.at or book.now, book.session, None
        asked = select(DirectionRow).filter_by(book=book.row.id, driver=driver.driver)
        if driver.driver is not None:
            ends = (DirectionRow.origin, DirectionRow.destination)
            same_trip = asked.where(
                DirectionRow.at.between(at - _ONE_TRIP, at + _ONE_TRIP),
                (ends[0] == driver.station) | (ends[1] == driver.station),
            )
            row = session.scalar(same_trip.order_by(DirectionRow.number.desc()).limit(1))
        if row is None:
            plan = book.plan_at(at)
            own = {"book": book.row.id, "plan_id": plan.schedule.id}
            columns = [getattr(DirectionRow, name) for name in Turn._fields]
            counts = select(func.count(), *columns).filter_by(**own, origin=driver.station)
            given = {Turn(*turn): n for n, *turn in session.execute(counts.group_by(*columns))}
            turn = Signposts(plan.request, plan.result, given).turn(driver, at)
            told = {"driver": driver.driver, "at": at, "changed_at": book.now}
            session.add(row := DirectionRow(**own, **told, **turn._asdict()))
        return Directions(
            station=row.destination,
            rerouted=row.destination != driver.station,
            slot=row.slot,
            schedule_id=row.plan_id,
        )
