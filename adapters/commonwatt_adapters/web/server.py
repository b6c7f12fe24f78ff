"""The web server, in a thread of the daemon."""

import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI
from fastapi.responses import JSONResponse

Health = Callable[[], Mapping[str, object]]


def application(health: Health) -> FastAPI:
    app = FastAPI(title="Commonwatt", openapi_url=None)

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    def healthz() -> JSONResponse:
        return JSONResponse(health())

    @app.api_route("/api/{path:path}", methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"])
    def api() -> JSONResponse:
        return JSONResponse({"detail": "a login is needed"}, 401, {"WWW-Authenticate": "Bearer"})

    return app


@contextmanager
def serving(listener: socket.socket, health: Health) -> Iterator[None]:
    setup = uvicorn.Config(
        application(health), log_config=None, access_log=False, timeout_graceful_shutdown=1
    )
    server = uvicorn.Server(setup)
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)
