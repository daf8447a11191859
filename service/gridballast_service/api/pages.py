"""The page at `/`, each schedule's report, and the examples that the page can run."""

from functools import lru_cache
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import HTMLResponse

from gridballast.examples import example_document, example_names
from gridballast.report import (
    content_policy,
    plotly_script,
    render_bare_report,
    render_index,
    with_plotly,
)
from gridballast_model.request import ScheduleRequest, parse_request
from gridballast_service.api import contract, executors
from gridballast_service.api.access import Db, Reader
from gridballast_service.api.dependencies import ReadableSchedule
from gridballast_service.api.etags import NOT_MODIFIED
from gridballast_service.errors import NotFound
from gridballast_service.store import schedules
from gridballast_service.store.database import Database

router = APIRouter()


@router.get("/", include_in_schema=False)
def get_index() -> HTMLResponse:
    """It needs no key, as it holds no data and is where a browser's user enters one."""
    policy = f"{content_policy('index')}; frame-ancestors 'none'"
    headers = {"Content-Security-Policy": policy, "Cache-Control": "no-cache"}
    return HTMLResponse(render_index(), headers=headers)


@router.get("/assets/{name}", include_in_schema=False)
def get_asset(name: str) -> Response:
    """The plotting library, which the page at `/` fetches once for all reports."""
    known, content = plotly_script()
    if name != known:
        raise NotFound("There is no such file. Load the page again.")
    headers = {"Cache-Control": "public, max-age=31536000, immutable"}
    return Response(content, headers=headers, media_type="text/javascript")


# A result never changes once it is there, and a schedule that has none raises.
@lru_cache(maxsize=8)
def _bare_report(database: Database, schedule_id: UUID) -> str:
    outcome = schedules.load_outcome(database, schedule_id)
    return render_bare_report(outcome.request, outcome.result)


@router.get(
    "/v1/schedules/{schedule_id}/report",
    tags=["results"],
    response_class=HTMLResponse,
    responses=contract.problems(409, 429) | NOT_MODIFIED,
)
async def get_report(
    schedule: ReadableSchedule,
    database: Db,
    plotly: Annotated[
        bool,
        Query(
            description="If false, the plotting library is left out, for a caller that has it. "
            'It belongs in the empty `<script id="plotly">`.'
        ),
    ] = True,
) -> Response:
    """One self-contained page on the plan, or on why there is none."""
    page = await executors.PLAN_VIEWS.run(_bare_report, database, schedule.id)
    # Sandboxed, a report that is opened directly cannot read the key that `/` keeps.
    policy = f"{content_policy('report')}; frame-ancestors 'none'; sandbox allow-scripts"
    headers = {"Content-Security-Policy": policy}
    return HTMLResponse(with_plotly(page) if plotly else page, headers=headers)


@router.get("/v1/examples", tags=["examples"])
def list_examples(_: Reader) -> list[str]:
    """The names of the bundled requests."""
    return example_names()


@router.get("/v1/examples/{name}", tags=["examples"])
def get_example(_: Reader, name: Annotated[str, Path(examples=["weekday"])]) -> ScheduleRequest:
    """A bundled request, ready to submit."""
    if name not in example_names():
        raise NotFound(f"There is no such example. Choose from {', '.join(example_names())}.")
    return parse_request(example_document(name))
