"""Who is calling."""

from ipaddress import ip_address
from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from gridballast_service.errors import Forbidden, Unauthenticated
from gridballast_service.store.database import Database
from gridballast_service.store.keys import RIGHTS, Caller, find_caller, keys_are_set_up

_bearer = HTTPBearer(
    scheme_name="ApiKey",
    description="From `gridballast keys create`. Until a key is made, loopback needs none.",
    auto_error=False,
)
_LOCAL_USER = Caller(key_id="local", access="write", sites=None)


def is_loopback(host: str | None) -> bool:
    """Whether a name or address can only mean this machine."""
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


Db = Annotated[Database, Depends(_database)]


def _check_local(request: Request) -> None:
    """With no key, any web page that the operator opens could otherwise use the service."""
    host = request.headers.get("host", "")
    try:
        name = urlsplit(f"//{host}").hostname
    except ValueError:
        name = None
    # A page that points its own name at 127.0.0.1 still sends that name.
    if not is_loopback(name) or not is_loopback(request.client and request.client.host):
        raise Forbidden("With no key set up, only localhost is served. See `gridballast keys`.")
    origin = request.headers.get("origin")
    elsewhere = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if origin not in (None, f"{request.url.scheme}://{host}") or (
        elsewhere and request.method != "GET"
    ):
        raise Forbidden("With no key set up, requests from other web sites are refused.")


def _reader(
    request: Request,
    database: Db,
    credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> Caller:
    if credentials is not None:
        caller = find_caller(database, credentials.credentials)
        if caller is None:
            raise Unauthenticated("The API key is unknown or has been revoked.")
        request.state.key_id = caller.key_id
        return caller
    if not request.app.state.loopback_only or keys_are_set_up(database):
        raise Unauthenticated("Send an API key, in the header `Authorization: Bearer KEY`.")
    _check_local(request)
    return _LOCAL_USER


Reader = Annotated[Caller, Depends(_reader)]


def _needs(access: str) -> Any:
    async def check(caller: Reader) -> Caller:
        if not caller.may(access):
            raise Forbidden(f"This key may only {RIGHTS.get(caller.access, 'read')}.")
        return caller

    return Depends(check)


Writer = Annotated[Caller, _needs("write")]
ForecastSender = Annotated[Caller, _needs("forecasts")]
# Charging sessions count as measurements.
MeasurementSender = Annotated[Caller, _needs("measurements")]


async def all_sites(caller: Reader) -> None:
    """A dependency for what belongs to no one site."""
    if caller.sites is not None:
        raise Forbidden("This needs a key for all sites.")
