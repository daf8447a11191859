"""The calls about schedules."""

import datetime as dt
import math
import time
from collections.abc import Callable, Iterator
from typing import Literal
from uuid import UUID

from pydantic import BaseModel

from gridballast.client._connection import (
    Connection,
    Document,
    ServiceError,
    given,
    schedule_path,
    step,
)
from gridballast.operation.dates import LocalDay
from gridballast.operation.overview import PlanLimits
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.horizon import Horizon
from gridballast_model.result import Progress, ScheduleResult
from gridballast_model.result.envelope import Envelope
from gridballast_model.result.schedule import (
    Cost,
    Diagnosis,
    ResultWarning,
    SolverReport,
    Verification,
)

_LONGEST_PAUSE_S = 1.0

_Status = Literal["queued", "running", "succeeded", "infeasible", "failed", "cancelled"]


class _WebhookDelivery(BaseModel):
    status: Literal["pending", "delivered", "abandoned"]
    attempts: int
    error: str | None = None


class Schedule(BaseModel):
    """A job and its outcome. `Client.result` has the plan itself."""

    id: UUID
    status: _Status
    name: str | None = None
    horizon: Horizon | None = None
    site: str | None = None
    date: dt.date | None = None
    parent_id: UUID | None = None
    carried_from_id: UUID | None = None
    automatic: bool = False
    discards: list[UUID] = []
    notes: list[str]
    created_at: dt.datetime
    started_at: dt.datetime | None = None
    finished_at: dt.datetime | None = None
    attempts: int
    progress: Progress | None = None
    error: str | None = None
    cost: Cost | None = None
    solver: SolverReport | None = None
    verification: Verification | None = None
    diagnosis: Diagnosis | None = None
    warnings: list[ResultWarning] | None = None
    webhook: _WebhookDelivery | None = None

    @property
    def ended(self) -> bool:
        """Whether the status is final. Only `succeeded` means that there is a plan."""
        return self.status not in ("queued", "running")


class _Page(BaseModel):
    items: list[Schedule]
    next_cursor: str | None = None


class ScheduleCalls(Connection):
    def submit(
        self,
        request: ScheduleRequest | Document,
        *,
        idempotency_key: str | None = None,
        webhook_url: str | None = None,
    ) -> Schedule:
        """Queue a request. Sent again with the same key, it gives the same schedule."""
        body = request if isinstance(request, ScheduleRequest) else dict(request)
        query = {"webhook_url": webhook_url}
        return self._call(Schedule, "POST", "/v1/schedules", query, body, idempotency_key)

    def get(self, schedule_id: UUID | str) -> Schedule:
        """A schedule as it stands."""
        return self._call(Schedule, "GET", schedule_path(schedule_id))

    def wait(
        self,
        schedule_id: UUID | str,
        *,
        timeout_s: float | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        outage_s: float = 120,
    ) -> Schedule:
        """The schedule once it has ended, whatever its status.

        After `timeout_s` this raises `TimeoutError`, and the schedule goes on. The service may be
        away for `outage_s` at a time. Until the solver reports, the phase is the status.
        """
        answered_at, pause, shown = time.monotonic(), 0.05, None
        deadline = answered_at + (math.inf if timeout_s is None else timeout_s)
        while True:
            patience = min(self._timeout_s, max(deadline - time.monotonic(), 1))
            try:
                schedule = self._call(
                    Schedule, "GET", schedule_path(schedule_id), timeout_s=patience
                )
            except ServiceError as error:
                if not error.transient or time.monotonic() - answered_at >= outage_s:
                    raise
                state = error.detail
            else:
                if schedule.ended:
                    return schedule
                answered_at, state = time.monotonic(), f"It is {schedule.status}."
                progress = schedule.progress or Progress(phase=schedule.status)
                if on_progress and progress != shown:
                    on_progress(shown := progress)
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"Waited {timeout_s:g} s for schedule {schedule_id}. {state}")
            time.sleep(min(pause := min(1.5 * pause, _LONGEST_PAUSE_S), left))

    def result(self, schedule_id: UUID | str) -> ScheduleResult:
        """What `gridballast.solve` would return. A 409 if the solver has given nothing."""
        return self._call(ScheduleResult, "GET", f"{schedule_path(schedule_id)}/result")

    def envelope(
        self, schedule_id: UUID | str, *, scenario: str | None = None, load_margin: float = 0
    ) -> Envelope:
        """For each slot of a plan, the secure import and export against net load."""
        query = {"scenario": scenario, "load_margin": load_margin}
        return self._call(Envelope, "GET", f"{schedule_path(schedule_id)}/envelope", query)

    def limits(self, schedule_id: UUID | str) -> PlanLimits:
        """For each slot of a plan, its limits on import, on export and on each station."""
        return self._call(PlanLimits, "GET", f"{schedule_path(schedule_id)}/limits")

    def fetch(self, schedule_id: UUID | str, part: str, /, **query: str | float | None) -> bytes:
        """The body of one of a schedule's routes: `fetch(id, "dispatch", format="csv")`."""
        return self._send(
            "GET", f"{schedule_path(schedule_id)}/{step('part', part)}", query
        ).content

    def cancel(self, schedule_id: UUID | str) -> Schedule:
        """Stop a queued or running schedule."""
        return self._call(Schedule, "POST", f"{schedule_path(schedule_id)}/cancel")

    def best(self, schedule_id: UUID | str) -> ScheduleResult:
        """The best verified plan so far, while the search goes on. A 409 if there is none."""
        return self._call(ScheduleResult, "GET", f"{schedule_path(schedule_id)}/best")

    def accept(self, schedule_id: UUID | str) -> Schedule:
        """Stop the search, and let the schedule succeed with its best verified plan so far."""
        return self._call(Schedule, "POST", f"{schedule_path(schedule_id)}/accept")

    def list(
        self,
        *,
        status: _Status | None = None,
        site: str | None = None,
        date: LocalDay | None = None,
        parent_id: UUID | str | None = None,
    ) -> Iterator[Schedule]:
        """The schedules that match, newest first. Pages are fetched as they are needed."""
        query = {"status": status, "site": site, "date": date, "parent_id": parent_id}
        while True:
            page = self._call(_Page, "GET", "/v1/schedules", query)
            yield from page.items
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    def replan(
        self,
        schedule_id: UUID | str,
        from_slot: int,
        *,
        state: Document | None = None,
        forecast: Document | None = None,
        look_ahead: Document | None = None,
        options: Document | None = None,
        idempotency_key: str | None = None,
        webhook_url: str | None = None,
    ) -> Schedule:
        """Queue a new plan for the rest of a schedule's horizon."""
        body = given(from_slot=from_slot, state=state, forecast=forecast, options=options)
        body |= given(look_ahead=look_ahead)
        path, query = f"{schedule_path(schedule_id)}/replan", {"webhook_url": webhook_url}
        return self._call(Schedule, "POST", path, query, body, idempotency_key)
