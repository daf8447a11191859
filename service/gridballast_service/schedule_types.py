"""What the API says about a schedule."""

import datetime as dt
from typing import Literal
from uuid import UUID

from pydantic import Field

from gridballast_model.request.horizon import Horizon
from gridballast_model.result.parts import Record
from gridballast_model.result.schedule import (
    Cost,
    Diagnosis,
    Progress,
    ResultWarning,
    SolverReport,
    Verification,
)

Status = Literal["queued", "running", "succeeded", "infeasible", "failed", "cancelled"]


class WebhookDelivery(Record):
    """Whether the receiver has been told how the schedule ended."""

    status: Literal["pending", "delivered", "abandoned"]
    attempts: int
    error: str | None = None
    """Why the last attempt failed."""


class Schedule(Record):
    """A job and its outcome. The plan itself is under the schedule's other routes."""

    id: UUID
    status: Status
    name: str | None = None
    horizon: Horizon | None = None
    """Null only for a site's run that failed before it had a request."""
    site: str | None = None
    date: dt.date | None = None
    """The site's local day."""
    parent_id: UUID | None = None
    """The schedule that this one re-plans."""
    carried_from_id: UUID | None = None
    """The plan that its starting state comes from."""
    automatic: bool = False
    """Whether the site started this re-plan by itself, because of its measurements."""
    discards: list[UUID] = Field(default=[])
    """Schedules that were newer than its parent, and whose work this re-plan leaves out."""
    notes: list[str]
    """What was assumed in making its request and, when it is read alone, what holds it up."""
    created_at: dt.datetime
    started_at: dt.datetime | None = None
    finished_at: dt.datetime | None = None
    attempts: int
    """How often a worker has begun it."""
    progress: Progress | None = None
    """While it runs."""
    error: str | None = None
    """Why it failed."""
    cost: Cost | None = None
    solver: SolverReport | None = None
    verification: Verification | None = None
    diagnosis: Diagnosis | None = None
    warnings: list[ResultWarning] | None = None
    """The result's warnings. Null without a result, or with one from an earlier release."""
    webhook: WebhookDelivery | None = None


class SchedulePage(Record):
    """Schedules, newest first."""

    items: list[Schedule]
    next_cursor: str | None = None
    """Pass it as `cursor` for the next page. Null on the last."""


class WebhookEvent(Record):
    """The body of a webhook."""

    type: Literal[
        "schedule.succeeded", "schedule.infeasible", "schedule.failed", "schedule.cancelled"
    ]
    timestamp: dt.datetime
    """When the schedule ended."""
    data: Schedule
