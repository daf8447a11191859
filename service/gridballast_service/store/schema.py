"""Every table that the code declares. A new file of tables must be imported here."""

from gridballast_service.store import charging_tables, measurement_tables, tables  # noqa: F401

METADATA = tables.Base.metadata
