"""The past days that a site learns from: its forecasts, its measurements and its plans."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridballast.history.errors import AssetKey, Held
from gridballast.operation.learning import PastDay, expected, held_back
from gridballast_service import days
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store import documents, in_force, measurements
from gridballast_service.store.measurement_tables import DayAheadRow
from gridballast_service.store.schedules import request_of, result_of
from gridballast_service.store.tables import ForecastRow, ScheduleRow

_HELD_BACK = {"load_mw": "shed_mw", "renewable_mw": "curtailed_mw"}
_PLANS_KEPT = 10_000
_held: dict[UUID, Held] = {}

_Means = Mapping[str, Sequence[float | None]]


def _assets(site: SiteDefinition) -> list[AssetKey]:
    loads = [("load_mw", load.id) for load in site.microgrid.loads]
    return loads + [("renewable_mw", source.id) for source in site.microgrid.renewables]


def learns(session: Session, site_id: str, site: SiteDefinition) -> bool:
    """Whether a site has chosen to learn or, with no choice made, has something to learn from."""
    if site.learning.enabled is not None:
        return site.learning.enabled
    return measurements.has_any(session, site_id, [".".join(asset) for asset in _assets(site)])


def _scenarios(session: Session, site_id: str, first: dt.date, end: dt.date) -> dict[dt.date, Any]:
    """Those that each day was planned with, or else began with. A later forecast misses by less."""
    found: dict[dt.date, Any] = {}
    for table, only in ((ForecastRow, {"part": "scenarios"}), (DayAheadRow, {})):
        query = select(table.date, table.value, table.format_version)
        query = query.filter_by(site=site_id, **only).where(table.date >= first, table.date < end)
        for row in session.execute(query):
            found[row.date] = documents.decode(row.value, row.format_version)
    return found


def past_days(session: Session, site_id: str, site: SiteDefinition, end: dt.date) -> list[PastDay]:
    """The days before `end` that have a forecast and a measurement, as far as the site looks."""
    assets, past = _assets(site), []
    names = [f"{field}.{name}" for kind, name in assets for field in (kind, _HELD_BACK[kind])]
    forecasts = _scenarios(session, site_id, end - site.learning.days * days.DAY, end)
    for date, scenarios in forecasts.items():
        start, step = days.midnight(site, date), dt.timedelta(minutes=site.step_minutes)
        slots, rest = divmod(days.midnight(site, date + days.DAY) - start, step)
        means = measurements.slot_means(session, site_id, start, site.step_minutes, slots, names)
        measured = {asset: _wanted(asset, means) for asset in assets if ".".join(asset) in means}
        if measured and not rest:
            starts = [start + slot * step for slot in range(slots)]
            held = _held_by_plans(session, site_id, starts, list(measured), means)
            past.append(PastDay(date, expected(scenarios), measured, held))
    return past


def _wanted(asset: AssetKey, means: _Means) -> list[float | None]:
    """A source's power includes what was curtailed, but a load's lacks what was shed."""
    values = means[".".join(asset)]
    shed = means.get(f"shed_mw.{asset[1]}") if asset[0] == "load_mw" else None
    pairs = zip(values, shed or [None] * len(values), strict=True)
    return [None if mw is None else mw + (off or 0) for mw, off in pairs]


def _held_by_plans(
    session: Session, site_id: str, starts: list[dt.datetime], assets: list[AssetKey], means: _Means
) -> Held:
    """What the plan in force held back, in the slots for which no measurement says so."""
    plans = in_force.plans_between(session, site_id, starts[0], starts[-1])
    held: dict[AssetKey, dict[int, tuple[float, float]]] = {}
    for slot, start in enumerate(starts):
        if (row := in_force.covering(plans, start)) is None:
            continue
        instant, planned = int(start.timestamp()), _held_by(row)
        for field, name in assets:
            reported = means.get(f"{_HELD_BACK[field]}.{name}")
            limits = planned.get((field, name), {}).get(instant)
            if limits and (reported is None or reported[slot] is None):
                held.setdefault((field, name), {})[instant] = limits
    return held


def _held_by(row: ScheduleRow) -> Held:
    """Kept, since each night would otherwise read weeks of plans again."""
    if (found := _held.get(row.id)) is None:
        if len(_held) >= _PLANS_KEPT:
            _held.clear()
        found = _held[row.id] = held_back(request_of(row), result_of(row))
    return found
