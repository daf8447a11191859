"""Measurements of sites, and the forecasts that they are compared with."""

from alembic import op

revision = "0004"
down_revision = "0003"

_SCHEMA = """
CREATE TABLE measurements (
    site text REFERENCES sites (id) ON DELETE CASCADE,
    quantity text,
    at timestamptz,
    until timestamptz,
    value double precision,
    document json,
    stored_at timestamptz NOT NULL,
    PRIMARY KEY (site, quantity, at)
);
CREATE INDEX measurements_by_time ON measurements (site, at);
CREATE INDEX measurements_by_age ON measurements (stored_at);

CREATE TABLE day_ahead_scenarios (
    site text REFERENCES sites (id) ON DELETE CASCADE,
    date date,
    format_version integer NOT NULL,
    value text NOT NULL,
    PRIMARY KEY (site, date)
);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_SCHEMA)
