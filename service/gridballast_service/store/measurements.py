"""A site's measurements, kept as one row for each quantity and time."""

import datetime as dt
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import delete, select, text
from sqlalchemy.orm import Session

from gridballast.operation.measurement import Measurement
from gridballast.operation.quantities import SiteAssets, nested, quantities
from gridballast.operation.stored_measurements import (
    LONGEST_MEAN,
    LatestMeasurement,
    SiteMeasurement,
    StoredMeasurements,
)
from gridballast_model.request import InputFault, InvalidInput, limits
from gridballast_model.request.fields import Fault
from gridballast_service.errors import NotFound
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store.lifecycle import now
from gridballast_service.store.measurement_tables import MeasurementRow
from gridballast_service.store.tables import SiteRow

CLOCK_SKEW = dt.timedelta(minutes=1)
"""How far a sender's clock may run ahead."""

_ROWS_AT_ONCE = 20_000

# The rows come as one JSON text, which is far quicker to write than arrays are.
_ADD = text("""
    INSERT INTO measurements AS old (site, quantity, at, until, value, document, stored_at)
    SELECT :site, quantity, at, until, value, CAST(document AS json), :now
    FROM json_to_recordset(CAST(:rows AS json))
        AS sent (quantity text, at timestamptz, until timestamptz, value float8, document text)
    ON CONFLICT (site, quantity, at) DO UPDATE
    SET until = excluded.until, value = excluded.value, document = excluded.document,
        stored_at = excluded.stored_at
    WHERE (old.until, old.value, CAST(old.document AS text))
        IS DISTINCT FROM (excluded.until, excluded.value, CAST(excluded.document AS text))
""")

# Steps through the index from one quantity to the next, however many rows each has.
_LATEST = text("""
    WITH RECURSIVE names AS (
        SELECT min(quantity) AS quantity FROM measurements WHERE site = :site
        UNION ALL
        SELECT (
            SELECT min(quantity) FROM measurements WHERE site = :site AND quantity > names.quantity
        ) FROM names WHERE quantity IS NOT NULL
    )
    SELECT newest.* FROM names, LATERAL (
        SELECT quantity, at, value, document FROM measurements
        WHERE site = :site AND quantity = names.quantity
            AND at >= coalesce(CAST(:since AS timestamptz), '-infinity')
            AND at <= coalesce(CAST(:until AS timestamptz), 'infinity')
        ORDER BY at DESC LIMIT 1
    ) AS newest
""")

# Times are counted in slots from the start. A value holds until the next, but no longer than its
# `until` or, with none, its slot.
_MEANS = text("""
    WITH timed AS (
        SELECT quantity, value,
            (date_part('epoch', at) - :start) / :step AS since,
            (date_part('epoch', until) - :start) / :step AS until,
            (date_part('epoch', lead(at) OVER (PARTITION BY quantity ORDER BY at)) - :start)
                / :step AS next
        FROM measurements
        WHERE site = :site AND at >= :first AND at < :end AND value IS NOT NULL
            AND (CAST(:only AS text[]) IS NULL OR quantity = ANY(CAST(:only AS text[])))
    ), held AS (
        SELECT quantity, value, since, least(coalesce(until, floor(since) + 1), next) AS until
        FROM timed
    ), shares AS (
        SELECT quantity, value, slot, least(until, slot + 1) - greatest(since, slot) AS share
        FROM held, generate_series(CAST(floor(since) AS int), CAST(ceil(until) AS int) - 1) AS slot
    )
    SELECT quantity, slot, sum(value * share) / sum(share) FROM shares
    WHERE slot >= 0 AND slot < :slots AND share > 0
    GROUP BY quantity, slot ORDER BY quantity
""")


class Reading(NamedTuple):
    """One quantity at one time. Its times are in UTC."""

    quantity: str
    at: dt.datetime
    until: dt.datetime | None
    value: Any


def readings_of(measurement: Measurement) -> list[Reading]:
    """Each value of a measurement, but for the targets that its `state` may hold."""
    at, until = measurement.at.astimezone(dt.UTC), getattr(measurement, "until", None)
    until = until and until.astimezone(dt.UTC)
    targets = {f"state.batteries.{n}.min_soc_at_end" for n in measurement.state.battery_targets}
    values = quantities(measurement).items()
    return [Reading(name, at, until, value) for name, value in values if name not in targets]


def time_fault(at: dt.datetime, moment: dt.datetime) -> str | None:
    """Why nothing can have been measured at a time."""
    if at > moment + CLOCK_SKEW:
        return (
            f"{at.isoformat()} is in the future: it is now {moment:%Y-%m-%dT%H:%M:%SZ}. "
            "Check the clock and the time zone"
        )
    return f"{at.isoformat()} is before 1980. Check the clock" if at.year < 1980 else None


def add(
    session: Session, site_id: str, site: SiteDefinition, measurement: Measurement
) -> StoredMeasurements:
    """Store one measurement, or raise `InvalidInput` before anything is written."""
    return _add(session, site_id, site, {(): measurement})


def add_batch(
    session: Session, site_id: str, site: SiteDefinition, items: Sequence[Measurement]
) -> StoredMeasurements:
    """Store all of these, or raise `InvalidInput` before anything is written."""
    return _add(session, site_id, site, {("items", n): one for n, one in enumerate(items)})


def _add(
    session: Session, site_id: str, site: SiteDefinition, placed: dict[Any, Measurement]
) -> StoredMeasurements:
    assets, moment = SiteAssets(site), now(session)
    readings = {place: readings_of(one) for place, one in placed.items()}

    def faults() -> Iterator[Fault]:
        for place, own in readings.items():
            if not own:
                yield place or ("body",), "holds no value; give import_mw, load_mw or another field"
            for name in ("at", "until"):
                at = getattr(placed[place], name, None)
                if at and (cause := time_fault(at, moment)):
                    yield (*place, name), cause
            for one in own:
                yield from (((*place, *to), why) for to, why in assets.faults(one[0], one.value))

    if found := list(islice(faults(), limits.MAX_FAULTS)):
        raise InvalidInput.from_errors({"loc": at, "msg": why} for at, why in found)
    return write(session, site_id, (one for own in readings.values() for one in own))


def write(session: Session, site_id: str, readings: Iterable[Reading]) -> StoredMeasurements:
    """Store readings that have been checked. Each replaces any of its quantity and time."""
    site = select(SiteRow.id).filter_by(id=site_id).with_for_update(read=True, key_share=True)
    if session.scalar(site) is None:
        raise NotFound(f"The site {site_id!r} has just been deleted.")
    unique = {(one.quantity, one.at): one for one in readings}
    # In one order, so that two calls that overlap cannot each wait for the other.
    ordered, changed, moment = [unique[key] for key in sorted(unique)], 0, now(session)
    for first in range(0, len(ordered), _ROWS_AT_ONCE):
        rows = to_json([_row(one) for one in ordered[first : first + _ROWS_AT_ONCE]]).decode()
        added = session.connection().execute(_ADD, {"site": site_id, "now": moment, "rows": rows})
        changed += added.rowcount
    moments = [at for _, at in unique]
    return StoredMeasurements(
        values=len(unique), changed=changed, first=min(moments), last=max(moments)
    )


def _row(reading: Reading) -> dict[str, Any]:
    quantity, at, until, value = reading
    row = {"quantity": quantity, "at": at, "until": until}
    if isinstance(value, int | float):
        return row | {"value": value}
    return row | {"document": json.dumps(value)}


def _value(row: Any) -> Any:
    return row.document if row.value is None else row.value


def latest(
    session: Session,
    site_id: str,
    site: SiteDefinition,
    since: dt.datetime | None = None,
    until: dt.datetime | None = None,
) -> LatestMeasurement:
    """The newest value of each quantity that fits the site as it is now. Both ends count."""
    assets = SiteAssets(site)
    found = session.execute(_LATEST, {"site": site_id, "since": since, "until": until})
    rows = [row for row in found if not any(assets.faults(row.quantity, _value(row)))]
    times = {row.quantity: row.at.astimezone(dt.UTC) for row in rows}
    if not rows:
        return LatestMeasurement(measurement=None, times={})
    fields = nested({row.quantity: _value(row) for row in rows}) | {"at": max(times.values())}
    return LatestMeasurement(measurement=Measurement.model_validate(fields), times=times)


def _within(site_id: str, start: dt.datetime | None, end: dt.datetime | None) -> list[Any]:
    return [
        MeasurementRow.site == site_id,
        *([MeasurementRow.at >= start] if start else []),
        *([MeasurementRow.at < end] if end else []),
    ]


def between(
    session: Session, site_id: str, start: dt.datetime | None, end: dt.datetime | None
) -> list[SiteMeasurement]:
    """The measurements from `start` until before `end`, oldest first."""
    row = MeasurementRow
    query = select(row.quantity, row.at, row.until, row.value, row.document)
    query = query.where(*_within(site_id, start, end)).order_by(row.at, row.until, row.quantity)
    return [
        SiteMeasurement.model_validate(
            {"at": at.astimezone(dt.UTC)}
            | ({"until": until.astimezone(dt.UTC)} if until else {})
            | nested({one.quantity: _value(one) for one in rows})
        )
        for (at, until), rows in groupby(session.execute(query), lambda one: (one.at, one.until))
    ]


def page_end(
    session: Session, site_id: str, start: dt.datetime | None, end: dt.datetime | None, times: int
) -> dt.datetime | None:
    """The first time of a period that comes after so many others, if there is one."""
    query = select(MeasurementRow.at).distinct().where(*_within(site_id, start, end))
    found = session.scalar(query.order_by(MeasurementRow.at).offset(times).limit(1))
    return found and found.astimezone(dt.UTC)


def slot_means(
    session: Session,
    site_id: str,
    start: dt.datetime,
    step_minutes: int,
    slots: int,
    only: Collection[str] | None = None,
) -> dict[str, list[float | None]]:
    """Each numeric quantity's mean over time in each slot, or None where it has no value."""
    start = start.astimezone(dt.UTC)
    asked = {
        "site": site_id,
        "start": start.timestamp(),
        "step": 60.0 * step_minutes,
        "slots": slots,
        "first": start - LONGEST_MEAN,
        "end": start + dt.timedelta(minutes=slots * step_minutes),
        "only": None if only is None else list(only),
    }
    means: dict[str, list[float | None]] = {}
    for quantity, slot, mean in session.execute(_MEANS, asked):
        if quantity not in means:
            means[quantity] = [None] * slots
        means[quantity][slot] = float(f"{mean:.12g}")
    return means


def has_any(session: Session, site_id: str, names: Collection[str]) -> bool:
    """Whether any of these quantities has a value."""
    query = select(MeasurementRow.at).filter_by(site=site_id).limit(1)
    return session.scalar(query.where(MeasurementRow.quantity.in_(names))) is not None


def delete_between(
    session: Session, site_id: str, start: dt.datetime, end: dt.datetime, quantity: str | None
) -> int:
    """Delete the values from `start` until before `end`, of one quantity or all. Counts them."""
    if end <= start:
        raise InvalidInput(InputFault("end", "must be after start"))
    rows = delete(MeasurementRow).where(*_within(site_id, start, end))
    rows = rows if quantity is None else rows.filter_by(quantity=quantity)
    return session.connection().execute(rows).rowcount
