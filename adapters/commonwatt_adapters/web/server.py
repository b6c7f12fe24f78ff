"""The web server runs in a thread of the daemon."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from commonwatt_adapters.web.app import application
from commonwatt_adapters.web.site import Site

# Further clients are told to come back, so that pages cannot crowd out the daemon's own work.
MAX_CONNECTIONS = 200


@contextmanager
def serving(listener: socket.socket, site: Site) -> Iterator[None]:
    setup = uvicorn.Config(
        application(site),
        log_config=None,
        access_log=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(setup)
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)
