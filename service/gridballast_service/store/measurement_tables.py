"""The tables of measurements. A change here needs a migration."""

import datetime as dt
from typing import Any

from sqlalchemy import JSON, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from gridballast_service.store.tables import Base


class MeasurementRow(Base):
    """One quantity at one time."""

    __tablename__ = "measurements"
    __table_args__ = (
        Index("measurements_by_time", "site", "at"),
        Index("measurements_by_age", "stored_at"),
    )

    site: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), primary_key=True)
    quantity: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[dt.datetime] = mapped_column(primary_key=True)
    until: Mapped[dt.datetime | None]
    value: Mapped[float | None]
    document: Mapped[Any | None] = mapped_column(JSON(none_as_null=True))
    """In place of `value`, for what is not a number."""
    stored_at: Mapped[dt.datetime]


class DayAheadRow(Base):
    """The scenarios that a day was planned with beforehand, or else began with, for learning."""

    __tablename__ = "day_ahead_scenarios"

    site: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    format_version: Mapped[int]
    value: Mapped[str]
