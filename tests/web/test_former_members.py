"""A member who has left, or is gone from the configuration, keeps their statements and nothing else."""

import pytest

from commonwatt_adapters.configuration.config import Config
from tests.builders import description
from tests.web.conftest import MEMBERS

ASH, BIRCH = MEMBERS


def after_june(web, members, removed=()):
    """Close June, in which ash drew 10 kWh at 0.30, and then change the members."""
    assert web.client("operator").post("/api/months/2025-06/close").status_code == 200
    web.config = web.config.changed(members=members).with_removed(frozenset(removed))


@pytest.mark.parametrize("who", ["operator", "ash"])
@pytest.mark.parametrize(
    ("members", "removed"),
    [
        ([ASH | {"left": "2025-06-30"}, BIRCH], ()),
        ([ASH | {"left": "2025-07-02"}, BIRCH], ["ash"]),
        ([BIRCH], ()),
    ],
    ids=["left", "removed but kept for bills", "gone"],
)
def test_statements_stay_on_the_page_and_in_the_api(web, who, members, removed):
    after_june(web, members, removed)
    client = web.client(who)
    page = client.get("/members/ash").text
    assert "&lt;b&gt;Ash" in page and "statements/2025-06.html" in page and "membership has ended" in page
    assert "When to run things" not in page and "Your car" not in page
    assert "3.00" in client.get("/members/ash/statements/2025-06.html").text
    assert [bill["total"] for bill in client.get("/api/members/ash/statements").json()["items"]] == ["3.00"]


def test_a_removed_member_sees_neither_prices_nor_the_next_user_of_their_meter(web):
    after_june(web, [BIRCH, {"id": "cedar", "meter": "ash", "joined": "2025-07-01"}])
    web.bench.meter("ash", "2025-07-02 09:00", import_kwh=5.55)
    ash = web.client("ash")
    assert ash.get("/api/prices/2025-07-02").status_code == 403
    for path in ("/api/members/ash", "/api/members/ash/readings", "/members/ash/readings/2025-07.csv"):
        assert ash.get(path).status_code == 404, path
    page = ash.get("/members/ash").text
    assert "22.2" not in page and "readings/" not in page
    assert ash.get("/api/members/birch/statements").status_code == 403
    assert web.client("nobody").get("/api/me").status_code == 401


def test_the_pages_of_a_community_without_members_or_a_tariff_open(web):
    bare = {key: value for key, value in description().items() if key == "community"}
    web.config = Config.model_validate(bare | {"mechanism": {"kind": "sharing"}})
    operator = web.client("operator")
    for path in ("/", "/tomorrow", "/members", "/months", "/months/2025-06", "/metrics", "/api/members"):
        assert operator.get(path).status_code == 200, path
    assert operator.get("/api/months/2025-06").status_code == 404
