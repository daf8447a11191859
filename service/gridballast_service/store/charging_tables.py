"""The tables of charging sessions. A change here needs a migration."""

import datetime as dt
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, ForeignKey, Identity, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from gridballast_service.store.tables import Base


class BookRow(Base):
    """The sessions of a site, or of a schedule that has none. Each change holds this row's lock."""

    __tablename__ = "charging_books"

    id: Mapped[UUID] = mapped_column(primary_key=True)
    site: Mapped[str | None] = mapped_column(
        ForeignKey("sites.id", ondelete="CASCADE"), unique=True
    )
    schedule_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("schedules.id", ondelete="CASCADE"), unique=True
    )
    plan_id: Mapped[UUID | None]
    """The schedule for which the open sessions' profiles were made. It may have been pruned."""
    plan_start: Mapped[dt.datetime | None]
    revision: Mapped[UUID]
    """New with each change, so that a process can tell whether what it remembers still holds."""
    since: Mapped[dict[str, Any]]
    """By station, the time of its first report."""
    reported_at: Mapped[dt.datetime | None]
    """The time that the latest report was about."""


class ChargingSessionRow(Base):
    """One vehicle's time at a charger."""

    __tablename__ = "charging_sessions"
    __table_args__ = (
        Index(
            "charging_sessions_open",
            *("book", "station", "connector"),
            unique=True,
            postgresql_where=text("unplugged_at IS NULL"),
        ),
        Index("charging_sessions_by_connector", "book", "station", "connector", "number"),
        Index("charging_sessions_by_plan", "book", "plan_id"),
        Index("charging_sessions_by_age", "changed_at"),
    )

    number: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    book: Mapped[UUID] = mapped_column(ForeignKey("charging_books.id", ondelete="CASCADE"))
    station: Mapped[str]
    connector: Mapped[int]
    transaction_id: Mapped[str | None]
    plugged_at: Mapped[dt.datetime]
    unplugged_at: Mapped[dt.datetime | None]
    plan_id: Mapped[UUID]
    cohort: Mapped[int | None]
    format_version: Mapped[int]
    document: Mapped[str]
    answer: Mapped[str]
    """As it was given, so that a repeated call gets the same, even once its plan is pruned."""
    changed_at: Mapped[dt.datetime]


class DirectionRow(Base):
    """Where one driver was sent."""

    __tablename__ = "charging_directions"
    __table_args__ = (
        Index("charging_directions_by_plan", "book", "plan_id", "origin"),
        Index("charging_directions_by_driver", "book", "driver"),
        Index("charging_directions_by_age", "changed_at"),
    )

    number: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    book: Mapped[UUID] = mapped_column(ForeignKey("charging_books.id", ondelete="CASCADE"))
    plan_id: Mapped[UUID]
    driver: Mapped[str | None]
    at: Mapped[dt.datetime]
    origin: Mapped[str]
    slot: Mapped[int]
    vehicle_type: Mapped[str | None]
    destination: Mapped[str]
    changed_at: Mapped[dt.datetime]
