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

from commonwatt.community.members import Member
from commonwatt_adapters.ledger.tokens import Token
from commonwatt_adapters.web.site import Site

LARGEST_BODY_BYTES, LONGEST_ADDRESS = 16 * 1024, 2000
OPEN_TO_ALL = "/healthz", "/login"
# So many failed logins from one address close it for the rest of this time.
MOST_FAILURES, FAILURE_SECONDS, ADDRESSES_KEPT = 10, 600, 10_000


class Failures:
    def __init__(self) -> None:
        self._by_address: OrderedDict[str, list[float]] = OrderedDict()
        self._turn = threading.Lock()

    def check(self, address: str) -> None:
        times = self._by_address.get(address, [])
        if len(times) >= MOST_FAILURES and (wait := times[0] + FAILURE_SECONDS - time.monotonic()) > 0:
            said = f"too many failed logins; try again in {wait // 60 + 1:.0f} minutes"
            raise HTTPException(429, said, {"Retry-After": str(int(wait) + 1)})

    def count(self, address: str) -> None:
        with self._turn:
            self._by_address[address] = [*self._by_address.pop(address, []), time.monotonic()][
                -MOST_FAILURES:
            ]
            if len(self._by_address) > ADDRESSES_KEPT:
                self._by_address.popitem(last=False)


def cookie_name(site: Site) -> str:
    """Browsers share cookies between ports, and one machine may run several communities."""
    return "commonwatt-" + hashlib.sha256(site.board.config.community.id.encode()).hexdigest()[:8]


def form_key(request: Request) -> str:
    """Only a page that was served to this login has it."""
    secret = request.cookies.get(cookie_name(request.app.state.site), "")
    return hmac.new(secret.encode(errors="replace"), b"forms", "sha256").hexdigest()


def holder(site: Site, secret: str) -> Token | None:
    """The token of someone who has been taken out of the configuration is void."""
    token = site.board.ledger.tokens.holder(secret, time.time())
    if (
        token
        and token.role == "member"
        and not isinstance(site.board.config.by_id.get(token.member or ""), Member)
    ):
        return None
    return token


def try_token(request: Request, secret: str) -> Token | None:
    failures, address = request.app.state.failures, request.client.host if request.client else ""
    failures.check(address)
    token = holder(request.app.state.site, secret.strip())
    if token is None or token.parent is not None:
        failures.count(address)
        return None
    return token


async def admit(request: Request, route: Callable[[Request], Awaitable[Response]]) -> Response:
    path, site = request.scope["path"], request.app.state.site
    if len(path) + len(request.scope["query_string"]) > LONGEST_ADDRESS:
        raise HTTPException(414, f"the address is longer than {LONGEST_ADDRESS} letters")
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    by_bearer, request.state.token = scheme.lower() == "bearer", None
    is_open = path in OPEN_TO_ALL or path.startswith("/static/")
    if not is_open:
        if by_bearer:
            request.state.token = await run_in_threadpool(try_token, request, bearer)
        elif secret := request.cookies.get(cookie_name(site)):
            request.state.token = await run_in_threadpool(holder, site, secret)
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
        if not (is_open or by_bearer or hmac.compare_digest(given, form_key(request).encode())):
            raise HTTPException(403, "the form is out of date; load its page again")
    return await route(request)


async def _form(request: Request) -> dict[str, str]:
    """A body is refused by the length that it declares, before any of it is read."""
    length = request.headers.get("content-length", "0")
    if "transfer-encoding" in request.headers:
        raise HTTPException(411, "a body needs a Content-Length")
    if len(length) > 9 or int(length) > LARGEST_BODY_BYTES:
        raise HTTPException(413, f"the body is larger than {LARGEST_BODY_BYTES} bytes")
    body = await request.body()
    is_form = request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded")
    return dict(parse_qsl(body.decode(errors="replace"))) if is_form else {}
