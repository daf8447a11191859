"""Plans in the service's own database."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import UUID

from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_service.jobs.replan import replan
from gridballast_service.settings import Settings
from gridballast_service.site_types import ReplanRequest
from gridballast_service.store import lifecycle
from gridballast_service.store.database import Database, open_database
from gridballast_service.store.schedules import find_row, request_of


@contextmanager
def scratch_database() -> Iterator[Database]:
    """An embedded Postgres that is thrown away."""
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), database_url=None)
        with open_database(settings, start=True, join=False) as database:
            yield database


def store(database: Database, request: ScheduleRequest, result: ScheduleResult) -> UUID:
    """Submit a request and publish its result, as the API and a worker do."""
    schedule = lifecycle.submit(database, request, None, None)
    with database.transaction() as session:
        attempt = lifecycle.Attempt(schedule.id, find_row(session, schedule.id).job_id)
    lifecycle.begin(database, attempt)
    lifecycle.publish(database, attempt, result)
    return schedule.id


def last_hours(
    database: Database, request: ScheduleRequest, result: ScheduleResult, hours: int
) -> ScheduleRequest:
    """The request that the service makes to re-plan the last hours, with no newer forecast."""
    slot = request.horizon.steps - round(hours / request.horizon.step_h)
    old = store(database, request, result)
    new = replan(database, old, ReplanRequest(from_slot=slot), None, None)
    with database.transaction() as session:
        return request_of(find_row(session, new.id))
