"""These routes log a visitor in with a token, and out again."""

import time

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from commonwatt_adapters.ledger.tokens import LOGIN_SECONDS
from commonwatt_adapters.web.gate import cookie_name, try_token
from commonwatt_adapters.web.pages import page
from commonwatt_adapters.web.site import TheSite, Visitor

router = APIRouter()


@router.get("/login")
def form(request: Request, site: TheSite) -> Response:
    return page(request, "login", failed=False, is_first=not site.board.ledger.tokens.issued("operator"))


@router.post("/login")
def log_in(request: Request, site: TheSite) -> Response:
    token = try_token(request, request.state.form.get("token", ""))
    if token is None or token.role == "metrics":
        return page(request, "login", 403, failed=True, is_first=False)
    secret = site.board.ledger.tokens.issue(token.role, token.member, "", time.time(), parent=token.id)
    response, is_secure = RedirectResponse("/", 303), request.scope["scheme"] == "https"
    response.set_cookie(
        cookie_name(site), secret, LOGIN_SECONDS, secure=is_secure, httponly=True, samesite="lax"
    )
    return response


@router.post("/logout")
def log_out(site: TheSite, visitor: Visitor) -> Response:
    if visitor.parent is not None:
        site.board.ledger.tokens.revoke(visitor.id)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(cookie_name(site))
    return response
