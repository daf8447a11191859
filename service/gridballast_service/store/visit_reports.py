"""What a site last said of each visit. A measurement need name only those that have changed."""

import datetime as dt
from itertools import groupby

from sqlalchemy import text
from sqlalchemy.orm import Session

from gridballast.operation.measurement import Measurement
from gridballast.operation.quantities import VISITS
from gridballast.operation.state import State

# Several entries of one report may split a visit's vehicles, so all of them count.
_LAST = text("""
    SELECT at, entry FROM (
        SELECT at, entry, place,
            rank() OVER (PARTITION BY entry ->> 'id', entry ->> 'index' ORDER BY at DESC) AS age
        FROM measurements, json_array_elements(document) WITH ORDINALITY AS entries (entry, place)
        WHERE site = :site AND quantity = :visits AND at >= :since AND at <= :until
    ) AS reports
    WHERE age = 1
    ORDER BY at, place
""")


def last_reports(
    session: Session, site_id: str, since: dt.datetime, until: dt.datetime
) -> list[Measurement]:
    """Each with the visits that no later one names, oldest first. Both ends count."""
    asked = {"site": site_id, "visits": VISITS, "since": since, "until": until}
    return [
        Measurement(at=at.astimezone(dt.UTC), state=State(visits=[row.entry for row in rows]))
        for at, rows in groupby(session.execute(_LAST, asked), lambda row: row.at)
    ]
