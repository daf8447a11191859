"""Alembic's entry point. The caller supplies the connection and holds the lock."""

from alembic import context

from gridballast_migrations import is_ours
from gridballast_service.store.schema import METADATA

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=METADATA,
    include_name=is_ours,
)
with context.begin_transaction():
    context.run_migrations()
