"""A running schedule's best plan, and what is known of a re-plan besides its parent."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.get_bind().exec_driver_sql(
        """
        ALTER TABLE schedules
            ADD COLUMN best text,
            ADD COLUMN automatic boolean NOT NULL DEFAULT false,
            ADD COLUMN discards uuid[] NOT NULL DEFAULT '{}'
        """
    )
