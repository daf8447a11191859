"""Prometheus metrics, read from the database, so that any API process reports for all workers."""

import datetime as dt
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridballast_model.request.horizon import Horizon
from gridballast_service.store import queue
from gridballast_service.store.counters import BUCKETS
from gridballast_service.store.database import Database
from gridballast_service.store.in_force import planned_until
from gridballast_service.store.lifecycle import now
from gridballast_service.store.tables import CounterRow, ScheduleRow, SiteRow

_HISTOGRAM_HELP = {
    "solve_seconds": "Time to build, solve and verify.",
    "solve_gap": "Proven relative gap of published plans.",
}


class _DatabaseCollector(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> list[Metric]:
        with self._database.transaction() as session:
            timeout_s, moment = self._database.settings.worker_timeout_s, now(session)
            return [
                *_queue(session, moment, timeout_s),
                *_totals(session),
                *_sites(session, moment),
            ]


def render_metrics(database: Database) -> bytes:
    """All metrics, in Prometheus's text format."""
    return generate_latest(_DatabaseCollector(database))


def _queue(session: Session, moment: dt.datetime, timeout_s: float) -> Iterator[Metric]:
    def count(**equal: str) -> int:
        return session.scalar(select(func.count(ScheduleRow.id)).filter_by(**equal)) or 0

    oldest = session.scalar(select(func.min(ScheduleRow.created_at)).filter_by(status="queued"))
    waited_s = (moment - (oldest or moment)).total_seconds()
    for name, meaning, value in (
        ("queue_depth", "Schedules waiting for a worker.", count(status="queued")),
        ("queue_oldest_seconds", "Age of the oldest waiting schedule.", waited_s),
        ("running", "Schedules being solved.", count(status="running")),
        ("workers", "Workers heard from lately.", queue.count_workers(session, timeout_s)),
        (
            "webhooks_abandoned",
            "Kept schedules never announced.",
            count(webhook_status="abandoned"),
        ),
    ):
        yield GaugeMetricFamily(f"gridballast_{name}", meaning, value=value)


def _totals(session: Session) -> Iterator[Metric]:
    counters = {(row.name, row.label): row.value for row in session.scalars(select(CounterRow))}
    finished = CounterMetricFamily(
        "gridballast_schedules", "Finished schedules.", labels=["status"]
    )
    for status in ("succeeded", "infeasible", "failed", "cancelled"):
        finished.add_metric([status], counters.get(("finished", status), 0))
    yield finished
    for name, bounds in BUCKETS.items():
        counts = accumulate(counters.get((name, str(bound)), 0) for bound in bounds)
        yield HistogramMetricFamily(
            f"gridballast_{name}",
            _HISTOGRAM_HELP[name],
            buckets=list(zip(map(floatToGoString, bounds), counts, strict=True)),
            sum_value=counters.get((name, "sum"), 0),
        )


def _sites(session: Session, moment: dt.datetime) -> Iterator[Metric]:
    age, remaining, covered, failed = (
        GaugeMetricFamily(f"gridballast_site_{name}", meaning, labels=["site"])
        for name, meaning in (
            ("plan_age_seconds", "Since the plan for the latest day was made; +Inf with none."),
            ("plan_remaining_seconds", "Until that plan ends; -Inf with none."),
            ("unplanned_in_seconds", "Until the first slot that has no plan; 0 with none now."),
            ("last_run_failed", "1 if the newest finished schedule failed or was infeasible."),
        )
    )
    for site in session.scalars(select(SiteRow.id).order_by(SiteRow.id)).all():
        ended = select(ScheduleRow).filter_by(site=site).where(ScheduleRow.finished_at.is_not(None))
        newest = ScheduleRow.number.desc()
        plans = ended.where(ScheduleRow.status == "succeeded")
        plan = session.scalar(plans.order_by(ScheduleRow.date.desc(), newest).limit(1))
        last = session.scalar(ended.order_by(newest).limit(1))
        age_s, remaining_s = float("inf"), float("-inf")
        if plan and plan.finished_at:
            horizon = Horizon.model_validate(plan.horizon)
            age_s = (moment - plan.finished_at).total_seconds()
            remaining_s = (horizon.slot_start(horizon.steps) - moment).total_seconds()
        age.add_metric([site], age_s)
        remaining.add_metric([site], remaining_s)
        covered.add_metric([site], (planned_until(session, site, moment) - moment).total_seconds())
        failed.add_metric([site], last is not None and last.status in ("failed", "infeasible"))
    yield from (age, remaining, covered, failed)
