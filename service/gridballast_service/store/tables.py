"""The tables. A change here needs a revision in gridballast_migrations.versions."""

import datetime as dt
from typing import Any, ClassVar
from uuid import UUID

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    CheckConstraint,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Text,
    Uuid,
    func,
    text,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

ACTIVE = ("queued", "running")


class Base(DeclarativeBase):
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        float: Double,
        dt.datetime: DateTime(timezone=True),
        list[str]: ARRAY(Text),
        list[UUID]: ARRAY(Uuid),
        dict[str, Any]: JSON(none_as_null=True),
    }


class ScheduleRow(Base):
    """One job, from its request to its result."""

    __tablename__ = "schedules"
    __table_args__ = (
        CheckConstraint("status <> 'succeeded' OR result IS NOT NULL", name="success_has_result"),
        Index("schedules_by_day", "site", "date", "number"),
        Index("schedules_by_status", "status", "number"),
        Index("schedules_by_idempotency_key", "idempotency_key", unique=True),
        Index(
            "schedules_by_webhook_due",
            "webhook_due_at",
            postgresql_where=text("webhook_due_at IS NOT NULL"),
        ),
    )

    id: Mapped[UUID] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(BigInteger, Identity(), unique=True)
    status: Mapped[str]
    name: Mapped[str | None]
    horizon: Mapped[dict[str, Any] | None]
    # No foreign keys: a schedule outlives its site, and those that it came from may be pruned.
    site: Mapped[str | None]
    date: Mapped[dt.date | None]
    parent_id: Mapped[UUID | None]
    carried_from_id: Mapped[UUID | None]
    automatic: Mapped[bool] = mapped_column(server_default=text("false"))
    discards: Mapped[list[UUID]] = mapped_column(server_default=text("'{}'"))
    notes: Mapped[list[str]]
    created_at: Mapped[dt.datetime]
    started_at: Mapped[dt.datetime | None]
    finished_at: Mapped[dt.datetime | None]

    # Each attempt has a queue job of its own, whose id is the token for writing to this row.
    job_id: Mapped[int | None] = mapped_column(BigInteger)
    attempts: Mapped[int] = mapped_column(default=0)
    crashes: Mapped[int] = mapped_column(default=0)
    progress: Mapped[dict[str, Any] | None]
    error: Mapped[str | None]
    summary: Mapped[dict[str, Any] | None]

    # JSON as text, which keeps the order of keys and every digit.
    format_version: Mapped[int]
    request: Mapped[str | None] = mapped_column(deferred=True)
    result: Mapped[str | None] = mapped_column(deferred=True)
    memo: Mapped[str | None] = mapped_column(deferred=True)
    best: Mapped[str | None] = mapped_column(deferred=True)
    """The best verified plan so far, until the schedule ends."""

    idempotency_key: Mapped[str | None]
    fingerprint: Mapped[str | None]

    webhook_url: Mapped[str | None]
    webhook_status: Mapped[str | None]
    webhook_attempts: Mapped[int] = mapped_column(default=0)
    webhook_due_at: Mapped[dt.datetime | None]
    webhook_error: Mapped[str | None]


class SiteRow(Base):
    """A site, and where its nightly job stands."""

    __tablename__ = "sites"

    id: Mapped[str] = mapped_column(primary_key=True)
    format_version: Mapped[int]
    definition: Mapped[str]
    updated_at: Mapped[dt.datetime]
    next_date: Mapped[dt.date]
    next_run_at: Mapped[dt.datetime | None]


class ForecastRow(Base):
    """The latest of one part of one day's forecast."""

    __tablename__ = "forecasts"

    site: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    part: Mapped[str] = mapped_column(primary_key=True)
    format_version: Mapped[int]
    value: Mapped[str]
    changed_at: Mapped[dt.datetime]


class NightRow(Base):
    """A day whose run time has come."""

    __tablename__ = "nights"

    site: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    run_at: Mapped[dt.datetime]
    waiting: Mapped[bool]
    """For its first run, or for another because its inputs have changed."""
    tried: Mapped[bool]


class KeyRow(Base):
    """An API key. The row stays when it is revoked."""

    __tablename__ = "api_keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    digest: Mapped[str] = mapped_column(unique=True)
    access: Mapped[str]
    sites: Mapped[list[str] | None]
    created_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())
    revoked_at: Mapped[dt.datetime | None]


class CounterRow(Base):
    """A running total for the metrics, which pruning does not lower."""

    __tablename__ = "tallies"

    name: Mapped[str] = mapped_column(primary_key=True)
    label: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[float]
