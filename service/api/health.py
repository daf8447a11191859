"""Liveness, readiness and metrics."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import PlainTextResponse

from gridballast.model.result.parts import Record
from gridballast.service.api import contract
from gridballast.service.api.access import Db, all_sites
from gridballast.service.errors import Unavailable
from gridballast.service.store.metrics import render_metrics
from gridballast.service.store.queue import count_workers

router = APIRouter(tags=["health"])


class Health(Record):
    """The API process answers."""

    status: Literal["ok"]


class Readiness(Health):
    """The database answers too."""

    workers: int
    """Those heard from lately, on any machine."""


@router.get("/healthz")
async def get_health() -> Health:
    """Whether this process is alive. It needs no key and no database."""
    return Health(status="ok")


@router.get("/readyz", responses=contract.problems(503))
def get_readiness(
    database: Db,
    min_workers: Annotated[int, Query(ge=0, description="0 checks the database alone.")] = 1,
) -> Readiness:
    """Whether a schedule submitted now would be solved. It needs no key."""
    with database.transaction() as session:
        workers = count_workers(session, database.settings.worker_timeout_s)
    if workers < min_workers:
        raise Unavailable(f"The database answers, but {workers} workers are running.")
    return Readiness(status="ok", workers=workers)


@router.get("/metrics", dependencies=[Depends(all_sites)], response_class=PlainTextResponse)
def get_metrics(database: Db) -> Response:
    """Prometheus metrics, for all workers."""
    return Response(render_metrics(database), media_type="text/plain; version=0.0.4")
