import socket
import sqlite3
from contextlib import closing

import pytest

from commonwatt_adapters.web import (
    api,
    api_members,
    login,
    member_pages,
    metrics,
    month_pages,
    operator_pages,
)

SECRETS = "birch", "Secret", "77.7", "19.425", "23.31"
FOR_ANY_MEMBER = {"/", "/login", "/logout", "/api/me", "/api/prices/2025-07-02"}


def routes(member):
    """Every route that there is, with its blanks filled in."""
    blanks = {
        "member": member,
        "month": "2025-06",
        "day": "2025-07-02",
        "car": f"{member}-ev",
        "form": "html",
    }
    pages = [("", module.router) for module in (login, member_pages, metrics, month_pages, operator_pages)]
    for prefix, router in [
        *pages,
        *(("/api", each) for each in (api.router, api.operators, api_members.router)),
    ]:
        for route in router.routes:
            yield from ((method, prefix + route.path.format(**blanks, token=1)) for method in route.methods)


@pytest.fixture
def web(web):
    assert web.client("operator").post("/api/months/2025-06/close").status_code == 200
    return web


def test_the_walk_knows_every_route_of_the_api(web):
    described = web.client("operator").get("/api/openapi.json").json()["paths"]
    assert len(described) == len({path for _, path in routes("ash") if path.startswith("/api/")}) > 12


def test_a_stranger_gets_nothing_from_any_route(web):
    stranger, unlisted = (
        web.client(),
        [("GET", "/api/"), ("GET", "/api/openapi.json"), ("DELETE", "/api/x/y")],
    )
    for method, path in [*routes("birch"), *unlisted, ("GET", "/healthz")]:
        answer = stranger.request(method, path)
        expected = 401 if path.startswith(("/api/", "/metrics")) else 303
        assert path in ("/login", "/healthz") or answer.status_code == expected, path
        assert not any(secret in answer.text for secret in (*SECRETS, "Ash")), path


@pytest.mark.parametrize("way", ["client", "browser"])
def test_a_member_gets_nothing_of_a_neighbour_from_any_route(web, way):
    ash, before = getattr(web, way)("ash"), web.bench.ledger.newest()
    for method, path in (*routes("birch"), *routes("nobody")):
        if path not in FOR_ANY_MEMBER:
            answer = ash.request(method, path, data=getattr(ash, "key", {}) | {"sure": "1"})
            assert answer.status_code == 403, path
    for path in {path for method, path in routes("ash") if method == "GET"}:
        answer = ash.get(path, follow_redirects=True)
        assert answer.status_code == (200 if "ash" in path or path in FOR_ANY_MEMBER else 403), path
        assert not any(secret in answer.text for secret in SECRETS), path
    assert ash.post("/members/ash/tokens", data=getattr(ash, "key", {})).status_code == 403
    assert ash.put("/api/members/ash/cars/birch-ev/trip", json={}).status_code in (403, 404)
    assert web.bench.ledger.newest() == before


def test_the_operator_sees_what_a_neighbour_may_not(web):
    operator = web.client("operator")
    pages = "".join(operator.get(path).text for method, path in routes("birch") if method == "GET")
    assert all(secret in pages for secret in SECRETS)


def test_a_new_tenant_does_not_see_the_days_of_the_one_before(serve):
    members = [
        {"id": "ash"},
        {"id": "birch", "left": "2025-07-01"},
        {"id": "cedar", "meter": "birch", "joined": "2025-07-02"},
    ]
    web = serve(members=members)
    web.bench.meter("birch", "2025-07-01 08:00", import_kwh=5.55)
    cedar = web.client("cedar")
    read = cedar.get("/api/members/cedar/readings?from=2025-06-01").json()["items"]
    assert {each["start"][:10] for each in read} == {"2025-07-02"}
    assert "22.2" not in cedar.get("/members/cedar").text
    assert "2025-07-02" not in web.client("birch").get("/members/birch/readings/2025-07.csv").text


def test_a_token_is_kept_only_as_a_digest_and_revoking_it_ends_its_logins(web, tmp_path):
    secret, browser, tokens = web.token("ash"), web.client(), web.bench.ledger.tokens
    assert "HttpOnly" in browser.post("/login", data={"token": secret}).headers["set-cookie"]
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        assert "cw_" not in "".join(connection.iterdump())
    assert browser.get("/api/me").json() == {"role": "member", "member": "ash"}
    operator = web.browser("operator")
    operator.post(f"/members/ash/tokens/{tokens.issued('member')[0].id}/revoke", data=operator.key)
    assert browser.get("/api/me").status_code == 401
    assert browser.post("/login", data={"token": secret}).status_code == 403


def test_logging_out_ends_the_login_on_the_server(web):
    ash = web.browser("ash")
    cookies = dict(ash.cookies)
    ash.post("/logout", data=ash.key)
    ash.cookies.update(cookies)
    assert ash.get("/api/me").status_code == 401


def test_a_form_needs_its_key_and_this_site(web):
    ash, trip = web.browser("ash"), {"departure": "2025-07-03T06:00", "target": "90"}
    foreign, others = {"Sec-Fetch-Site": "cross-site"}, web.browser("birch").key
    for data, headers in ((trip, {}), (trip | others, {}), (trip | ash.key, foreign)):
        assert ash.post("/members/ash/cars/ash-ev", data=data, headers=headers).status_code == 403
    assert ash.post("/login", data={"token": web.token("birch")}, headers=foreign).status_code == 403
    assert ash.post("/members/ash/cars/ash-ev", data=trip | ash.key).status_code == 303


def test_failed_logins_are_limited_and_those_already_in_stay_in(web):
    guesser, ash = web.client(), web.browser("ash")
    assert [guesser.post("/login", data={"token": f"cw_{n}"}).status_code for n in range(11)] == [
        403
    ] * 10 + [429]
    assert guesser.get("/api/me", headers={"Authorization": "Bearer x"}).status_code == 429
    assert (guesser.get("/api/me").status_code, ash.get("/api/me").status_code) == (401, 200)


def test_a_token_for_metrics_opens_nothing_else(web):
    scraper = web.client("metrics")
    assert "commonwatt_silent_meters 2.0" in scraper.get("/metrics").text
    assert {scraper.get(path).status_code for path in ("/", "/api/members", "/api/prices/2025-07-02")} == {
        403
    }


def test_an_oversized_request_is_refused_before_its_body_comes(web):
    with socket.create_connection(
        ("127.0.0.1", int(web.address.rpartition(":")[2])), timeout=30
    ) as connection:
        connection.sendall(b"POST /login HTTP/1.1\r\nHost: x\r\nContent-Length: 900000000\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    assert web.client().post("/login", content=iter([b"token=x"])).status_code == 411
    assert web.client().get("/login?" + "x" * 3000).status_code == 414
