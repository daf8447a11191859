"""The peak import so far in a site's billing period."""

import datetime as dt

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridballast.operation.billing import period_number
from gridballast.operation.carry_over import peak_at
from gridballast.operation.memo import Memo
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store.schedules import memo_of, request_of, result_of
from gridballast_service.store.tables import ScheduleRow


def with_stated(peak_mw: float, site: SiteDefinition, memo: Memo) -> float:
    """The definition's own peak counts once, when it is new. It would outlast its period else."""
    stated = site.microgrid.grid.peak_so_far_mw
    return peak_mw if stated == memo.site_peak_mw else max(peak_mw, stated)


def peak_before(session: Session, site_id: str, site: SiteDefinition, date: dt.date) -> float:
    """The peak with which a day starts. A day without a plan does not wipe it."""
    row = session.scalar(
        select(ScheduleRow)
        .filter_by(site=site_id, status="succeeded")
        .where(ScheduleRow.date < date)
        .order_by(ScheduleRow.date.desc(), ScheduleRow.number.desc())
        .limit(1)
    )
    if row is None or row.date is None:
        return site.microgrid.grid.peak_so_far_mw
    peak_mw = 0.0
    if period_number(site, row.date) == period_number(site, date):
        request = request_of(row)
        peak_mw = peak_at(request, result_of(row), request.horizon.steps)
    return with_stated(peak_mw, site, memo_of(row))
