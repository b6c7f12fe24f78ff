"""The application puts the routes behind the gate, and gives errors in the form that each client reads."""

from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from commonwatt.schema import Refused
from commonwatt_adapters.ledger.errors import Superseded, Unreachable
from commonwatt_adapters.web import (
    api,
    api_members,
    login,
    member_pages,
    metrics,
    month_pages,
    operator_pages,
)
from commonwatt_adapters.web.gate import LoginFailures, admit
from commonwatt_adapters.web.pages import page
from commonwatt_adapters.web.site import Site

HEADERS = {
    # Plotly writes styles into the page.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "frame-ancestors 'none'; form-action 'self'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def application(site: Site) -> FastAPI:
    app = FastAPI(
        title="Commonwatt",
        version=version("commonwatt"),
        openapi_url="/api/openapi.json",
        docs_url=None,  # Those pages load scripts from elsewhere.
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.site, app.state.failures = site, LoginFailures()
    for router in (api.router, api.operators, api_members.router):
        app.include_router(router, prefix="/api", dependencies=[Depends(HTTPBearer(auto_error=False))])
    for module in (login, operator_pages, month_pages, member_pages, metrics):
        app.include_router(module.router, include_in_schema=False)
    for kind in (HTTPException, RequestValidationError, Refused):
        app.add_exception_handler(kind, _refusal)

    @app.api_route("/healthz", methods=["GET", "HEAD"], include_in_schema=False)
    def healthz() -> Response:
        return JSONResponse(site.health().model_dump())

    @app.get("/static/{name}", include_in_schema=False)
    def static(name: str) -> Response:
        if name not in (found := _static_files()):
            raise HTTPException(404, "there is no such file")
        return FileResponse(found[name], headers={"Cache-Control": "max-age=86400"})

    @app.middleware("http")
    async def gate(request: Request, route: Callable[[Request], Awaitable[Response]]) -> Response:
        try:
            response = await admit(request, route)
        except HTTPException as error:
            response = _refusal(request, error)
        except (Superseded, Unreachable):
            response = _refusal(request, HTTPException(503, "the ledger cannot be used now; try again later"))
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    app.add_middleware(GZipMiddleware, compresslevel=4)
    return app


def _static_files() -> dict[str, Path]:
    """Plotly's script comes with its wheel, which is found without the slow import."""
    plotly = find_spec("plotly")
    script = Path((plotly and plotly.origin) or "").with_name("package_data") / "plotly.min.js"
    return {file.name: file for file in (script, *Path(__file__).with_name("static").iterdir())}


def _refusal(request: Request, error: Exception) -> Response:
    status, message, headers = 422, str(error), None
    if isinstance(error, HTTPException):
        status, message, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        message = "; ".join(f"{each['loc'][-1]!s:.40}: {each['msg'].lower()}" for each in error.errors()[:3])
    message, path = message.encode(errors="replace").decode(), request.scope["path"]
    if path == "/metrics" or f"{path}/".startswith("/api/"):
        return JSONResponse({"detail": message}, status, headers)
    if message == HTTPStatus.NOT_FOUND.phrase:
        message = "there is no such page"
    if status == 401:
        return RedirectResponse("/login", 303)
    response = page(request, "error", status, title=HTTPStatus(status).phrase.capitalize(), said=message)
    response.headers.update(headers or {})
    return response
