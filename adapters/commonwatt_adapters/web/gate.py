"""Every request passes here before any route sees it: its size, its login, and where a form came from."""

import hashlib
import hmac
import threading
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from urllib.parse import parse_qsl

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool

from commonwatt_adapters.ledger.tokens import Token
from commonwatt_adapters.web.site import Site

MAX_BODY_BYTES, MAX_URL_LENGTH = 16 * 1024, 2000
OPEN_TO_ALL = "/healthz", "/login"
# So many failed logins from one address close it for the rest of this time.
MAX_FAILURES, FAILURE_SECONDS, ADDRESSES_KEPT = 10, 600, 10_000


class LoginFailures:
    def __init__(self) -> None:
        self._by_address: OrderedDict[str, list[float]] = OrderedDict()
        self._lock = threading.Lock()

    def check(self, address: str) -> None:
        times = self._by_address.get(address, [])
        if len(times) >= MAX_FAILURES and (wait := times[0] + FAILURE_SECONDS - time.monotonic()) > 0:
            said = f"too many failed logins; try again in {wait // 60 + 1:.0f} minutes"
            raise HTTPException(429, said, {"Retry-After": str(int(wait) + 1)})

    def count(self, address: str) -> None:
        with self._lock:
            self._by_address[address] = [*self._by_address.pop(address, []), time.monotonic()][-MAX_FAILURES:]
            if len(self._by_address) > ADDRESSES_KEPT:
                self._by_address.popitem(last=False)


def cookie_name(site: Site) -> str:
    """Name the cookie by community, since browsers share cookies between the ports of one machine."""
    return "commonwatt-" + hashlib.sha256(site.board.config.community.id.encode()).hexdigest()[:8]


def csrf_token(request: Request) -> str:
    """Return the CSRF token, which only a page that was served to this login has."""
    secret = request.cookies.get(cookie_name(request.app.state.site), "")
    return hmac.new(secret.encode(errors="replace"), b"forms", "sha256").hexdigest()


def valid_token(site: Site, secret: str) -> Token | None:
    """Return the token with this secret. That of a removed member holds only if they have bills to see."""
    token = site.board.ledger.tokens.holder(secret, time.time())
    member = (token.member or "") if token and token.role == "member" else None
    if member is not None and not (site.board.member(member) or site.board.statements_of(member)):
        return None
    return token


def try_token(request: Request, secret: str) -> Token | None:
    failures, address = request.app.state.failures, request.client.host if request.client else ""
    failures.check(address)
    token = valid_token(request.app.state.site, secret.strip())
    if token is None or token.parent is not None:
        failures.count(address)
        return None
    return token


async def admit(request: Request, route: Callable[[Request], Awaitable[Response]]) -> Response:
    path, site = request.scope["path"], request.app.state.site
    if len(path) + len(request.scope["query_string"]) > MAX_URL_LENGTH:
        raise HTTPException(414, f"the address is longer than {MAX_URL_LENGTH} letters")
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    by_bearer, request.state.token = scheme.lower() == "bearer", None
    is_open = path in OPEN_TO_ALL or path.startswith("/static/")
    if not is_open:
        if by_bearer:
            request.state.token = await run_in_threadpool(try_token, request, bearer)
        elif secret := request.cookies.get(cookie_name(site)):
            request.state.token = await run_in_threadpool(valid_token, site, secret)
        if request.state.token is None:
            raise HTTPException(401, "a login is needed", {"WWW-Authenticate": "Bearer"})
        if request.state.token.role == "metrics" and path != "/metrics":
            raise HTTPException(403, "this token is only for /metrics")
    if request.method not in ("GET", "HEAD"):
        request.state.form = await _form(request)
        # Browsers say where a request comes from. That guards the login too, which has no key yet.
        if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            raise HTTPException(403, "this was sent from another site")
        given = request.state.form.get("key", "").encode(errors="replace")
        if not (is_open or by_bearer or hmac.compare_digest(given, csrf_token(request).encode())):
            raise HTTPException(403, "the form is out of date; load its page again")
    return await route(request)


async def _form(request: Request) -> dict[str, str]:
    """A body is refused by the length that it declares, before any of it is read."""
    length = request.headers.get("content-length", "0")
    if "transfer-encoding" in request.headers:
        raise HTTPException(411, "a body needs a Content-Length")
    if len(length) > 9 or int(length) > MAX_BODY_BYTES:
        raise HTTPException(413, f"the body is larger than {MAX_BODY_BYTES} bytes")
    body = await request.body()
    is_form = request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded")
    return dict(parse_qsl(body.decode(errors="replace"))) if is_form else {}
