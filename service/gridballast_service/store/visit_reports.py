"""What a site last said of each visit. A measurement need name only those that have changed."""

import datetime as dt

from sqlalchemy import text
from sqlalchemy.orm import Session

from gridballast.operation.state import VisitState

_LAST = text("""
    SELECT DISTINCT ON (entry ->> 'id', entry ->> 'index') at, entry
    FROM measurements, json_array_elements(document) AS entry
    WHERE site = :site AND quantity = 'state.visits' AND at >= :since AND at <= :until
    ORDER BY entry ->> 'id', entry ->> 'index', at DESC
""")


def last_reports(
    session: Session, site_id: str, since: dt.datetime, until: dt.datetime
) -> list[tuple[dt.datetime, VisitState]]:
    """One entry for each id or index, with its time, oldest first. Both ends count."""
    rows = session.execute(_LAST, {"site": site_id, "since": since, "until": until})
    return [(at, VisitState(**entry)) for at, entry in sorted(rows, key=lambda row: row.at)]
