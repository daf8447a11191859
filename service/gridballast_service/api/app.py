"""The FastAPI application."""

from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from gridballast_service.api import (
    analysis,
    charging,
    contract,
    health,
    measurements,
    now,
    ocpp,
    pages,
    results,
    schedules,
    site_page,
    site_plans,
    sites,
    uploads,
)
from gridballast_service.api.middleware import Gate
from gridballast_service.api.problems import answer_errors_with_problems
from gridballast_service.settings import Settings
from gridballast_service.store.database import Database

# A route's function name is its operation id, which generated clients use: never rename one.
ROUTERS = [
    schedules.router,
    results.router,
    analysis.router,
    ocpp.router,
    pages.router,
    sites.router,
    now.router,
    charging.router,
    measurements.router,
    site_plans.router,
    site_page.router,
    uploads.router,
    health.router,
]


def create_app(database: Database, *, loopback_only: bool) -> FastAPI:
    """The API. Only a `loopback_only` one ever serves a request that has no key."""
    app = FastAPIOffline(
        title="Gridballast",
        summary="Frequency-secure day-ahead scheduling for a microgrid and its charging stations.",
        version=version("gridballast"),
        redoc_url=None,
        redirect_slashes=False,
        # Generated clients drop the responses that come as -Input and -Output pairs.
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.database, app.state.loopback_only = database, loopback_only
    app.add_middleware(Gate, max_body_bytes=database.settings.max_body_bytes)
    answer_errors_with_problems(app)
    for router in ROUTERS:
        app.include_router(router)
    generate = app.openapi
    app.openapi = cache(lambda: contract.complete(generate()))  # type: ignore[method-assign]
    return app


def openapi_document() -> dict[str, Any]:
    """The contract. No database is touched."""
    return create_app(Database(Settings.model_construct()), loopback_only=True).openapi()
