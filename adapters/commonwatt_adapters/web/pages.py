"""All pages share one frame, and show long tables a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Generic, TypeVar
from urllib.parse import quote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse

from commonwatt.operations.learning import learns
from commonwatt.words import count
from commonwatt_adapters.documents.templates import templates
from commonwatt_adapters.web.gate import csrf_token

T = TypeVar("T")

ROWS = 50


def address_of(member: str) -> str:
    return f"/members/{quote(member, safe='')}"


_templates = templates("commonwatt_adapters.web", "templates")
_templates.globals |= {"version": version("commonwatt"), "count": count}
_templates.filters |= {
    "address": address_of,
    "sentence": lambda text: f"{text[:1].upper()}{text[1:]}.",
}


@dataclass(frozen=True)
class PageOfRows(Generic[T]):
    rows: Sequence[T]
    first: int
    total: int
    before: str | None
    after: str | None


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    site, token = request.app.state.site, getattr(request.state, "token", None)
    config = site.board.config
    frame = {
        "visitor": token,
        "community": (config.community.name or config.community.id) if token else "Commonwatt",
        "currency": config.currency,
        "is_steered": bool(token)
        and any(map(site.board.is_steered, (site.board.today, site.board.tomorrow))),
        "learns": learns(config.mechanism),
        "path": request.scope["path"],
        "key": csrf_token(request) if token else "",
        "refresh": site.refresh_seconds,
    }
    text = _templates.get_template(f"{template}.html").render(frame | values)
    return HTMLResponse(text.encode(errors="replace"), status)


def paginate(rows: Sequence[T], request: Request, number: int) -> PageOfRows[T]:
    def link(to: int) -> str | None:
        return f"?{urlencode({**request.query_params, 'page': to})}" if 1 <= to <= last else None

    last = max(-(-len(rows) // ROWS), 1)
    number = min(max(number, 1), last)
    first = ROWS * (number - 1)
    return PageOfRows(rows[first : first + ROWS], first + 1, len(rows), link(number - 1), link(number + 1))


def download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
