"""Running the API, with a worker and the embedded database beside it."""

import gc
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack

import uvicorn

from gridballast_model.request import InputFault, InvalidInput
from gridballast_service.api.access import is_loopback
from gridballast_service.api.app import create_app
from gridballast_service.errors import CannotStart
from gridballast_service.logs import log
from gridballast_service.settings import Settings
from gridballast_service.store.database import open_database
from gridballast_service.store.keys import list_keys
from gridballast_service.supervision import supervised


def serve(
    settings: Settings, host: str, port: int, *, with_worker: bool, announce: Callable[[str], None]
) -> None:
    """Serve until SIGTERM or SIGINT. `announce` gets the URL once connections are accepted."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError) as error:
        raise InvalidInput(InputFault("--host", f"{host!r} is no address: {error}")) from None
    family, kind, protocol, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    loopback_only = is_loopback(str(address[0]))

    with ExitStack() as stack:
        database = stack.enter_context(open_database(settings, start=True, join=False))
        if not loopback_only and all(key.revoked_at for key in list_keys(database)):
            cause = (
                f"{host} is not loopback and no API key is in use; run `gridballast keys create`"
            )
            raise InvalidInput(InputFault("--host", cause))
        try:
            listener = stack.enter_context(socket.socket(family, kind, protocol))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen(2048)
        except OSError as error:
            raise CannotStart(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
        if with_worker:
            # A process of its own: it shares no interpreter lock with the API, and restarts alone.
            command = [sys.executable, "-P", "-m", "gridballast", "worker"]
            command += ["--data-dir", str(settings.data_dir), "--parent", str(os.getpid())]
            command += ["--concurrency", str(settings.concurrency)]
            stack.enter_context(supervised("worker", command, signal.SIGTERM, stdout=sys.stderr))
        app = create_app(database, loopback_only=loopback_only)
        config = uvicorn.Config(
            app, log_config=None, access_log=False, ws="none", timeout_graceful_shutdown=5
        )
        bound, port = listener.getsockname()[:2]
        url = f"http://[{bound}]:{port}" if ":" in bound else f"http://{bound}:{port}"
        log("serving", url=url, worker=with_worker)
        # Or each full collection would walk all that is imported, in the middle of an answer.
        gc.collect()
        gc.freeze()
        announce(url)
        uvicorn.Server(config).run([listener])
