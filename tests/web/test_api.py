import pytest

from commonwatt.operations.records import MonthClosed


def test_ten_thousand_members_come_a_page_at_a_time(serve):
    web = serve(ticks=False, members=[{"id": f"m{n}"} for n in range(10_000)])
    operator = web.client("operator")
    last = operator.get("/api/members?limit=1000&offset=9500").json()
    assert (len(last["items"]), last["total"], last["next_offset"]) == (500, 10_000, None)
    assert operator.get("/api/members?limit=2").json()["next_offset"] == 2
    assert operator.get("/members?page=200").text.count("<tr>") == 51
    assert operator.get("/members?q=M9997").text.count("<tr>") == 2


def test_a_month_is_previewed_then_closed_once_and_its_statement_is_the_members(web):
    operator, ash = web.client("operator"), web.client("ash")
    assert operator.get("/api/months").json()["items"][1] == {"month": "2025-06", "final": False}
    assert operator.get("/api/months/2025-06/bills").json()["items"][0]["total"] == "3.00"
    assert ash.get("/members/ash/statements/2025-06.html").status_code == 404
    for _ in range(2):
        assert operator.post("/api/months/2025-06/close").json()["grid_bill"] == "26.31"
    assert len(web.bench.records(MonthClosed)) == 1
    assert ash.get("/api/members/ash/statements").json()["items"][0]["number"] == "2025-06-0001"
    assert "&lt;b&gt;Ash&lt;/b&gt; &amp; Co" in ash.get("/members/ash/statements/2025-06.html").text
    assert "2025-06-0002,2025-06,birch,Secret Neighbour" in operator.get("/months/2025-06/bills.csv").text


def test_the_page_that_closes_a_month_warns_of_missing_readings(web):
    operator = web.client("operator")
    operator.get("/api/months/2025-06")  # It waits for the bills, and the page does not.
    assert "Readings are missing for ash, birch," in operator.get("/months/2025-06").text


def test_a_trip_changes_the_next_stay_and_plugging_in_begins_one(web):
    ash, trip = web.client("ash"), {"departure": "2025-07-03T05:00:00+02:00", "target_soc": 0.9}
    assert (
        ash.put("/api/members/ash/cars/ash-ev/trip", json=trip).json()["arrival"].endswith("18:00:00+02:00")
    )
    stay = web.bench.facts("2025-07-03").stays["ash-ev"][0]
    assert (stay.departure_slot, stay.target_soc) == (20, 0.9)
    ash.put("/api/members/ash/cars/ash-ev/trip", json=trip | {"soc": 0.2})
    stay = web.bench.facts("2025-07-02").stays["ash-ev"][-1]
    assert (stay.arrival_slot, stay.arrival_soc) == (65, 0.2)


def test_a_bad_request_gets_its_cause(web):
    operator, trip = web.client("operator"), "/api/members/ash/cars/ash-ev/trip"
    for method, path, body, status, cause in [
        ("GET", "/api/members?limit=0", None, 422, "limit: input should be greater"),
        ("GET", "/api/members/oak", None, 404, "no member 'oak'"),
        ("GET", "/api/members/a%0d%0ab%00", None, 404, "no member"),
        ("GET", "/api/members/ash/readings?from=2020-01-01", None, 422, "less than 366 days"),
        ("GET", "/api/prices/9999-12-31", None, 422, "day: input should be less"),
        ("GET", "/api/prices/2025-01-01", None, 404, "has no plan"),
        ("GET", "/api/months/2025-13", None, 422, "is not a month"),
        ("GET", "/api/months/2999-12", None, 404, "no readings"),
        ("POST", "/api/months/2025-07/close", None, 422, "is not over"),
        ("PUT", trip, b"{", 422, "json"),
        ("PUT", trip, b"[" * 9000, 400, "body"),
        ("PUT", trip, b'{"departure": "2025-07-03T05:00:00Z", "target_soc": NaN}', 422, "target_soc"),
        ("PUT", trip, b'{"departure": "2025-07-01T05:00:00Z", "target_soc": 1}', 422, "from now"),
        ("PUT", trip, b'{"departure": "2025-07-03T05:00:00", "target_soc": 1}', 422, "timezone"),
    ]:
        answer = operator.request(method, path, content=body, headers={"Content-Type": "application/json"})
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), (path, answer.text)


def test_what_needs_attention_is_listed_and_a_topic_stays_text(web):
    web.health = web.health.model_copy(update={"influx": "behind", "influx_backlog": 12})
    web.bench.hear("meter/<script>", b"")
    operator = web.client("operator")
    said = {each["kind"]: each["text"] for each in operator.get("/api/status").json()["attention"]}
    assert said.keys() == {"influx", "rejected", "silent", "month"}
    assert said["silent"].startswith("2 meters are silent: ash, birch.") and "12 records" in said["influx"]
    assert "meter/&lt;script&gt;" in operator.get("/rejected").text


def test_the_best_hours_follow_the_price_from_now_on(serve):
    periods = [{"from": "02:00", "to": "05:00", "price": 0.1}, {"from": "21:00", "to": "23:30", "price": 0.2}]
    tariff = {"import_price": {"price": 0.3, "periods": periods}}
    home = (
        serve(tariff=tariff, members=[{"id": "ash"}, {"id": "birch"}]).client("ash").get("/members/ash").text
    )
    assert home.index("Best from 21:00 to 23:30") < home.index("Best from 02:00 to 05:00")


@pytest.mark.parametrize("kind", ["coupon", "directrix", "dynamic_nem", "shared_storage"])
def test_every_page_answers_in_every_market_on_the_day_with_an_hour_twice(serve, kind):
    battery = {"kind": "battery", "capacity_kwh": 5, "charge_kw": 2, "discharge_kw": 2}
    members = [
        {"id": "ash", "joined": "2025-10-26", "assets": [battery]},
        {"id": "zoë", "joined": "2025-10-26"},
    ]
    web = serve(mechanism={"kind": kind}, members=members)
    web.bench.tick("2025-10-26 16:00")
    operator = web.client("operator")
    for path in (
        "/",
        "/tomorrow",
        "/members",
        "/members/zoë",
        "/months",
        "/months/2025-10",
        "/demand-curve",
        "/metrics",
    ):
        assert operator.get(path).status_code == 200, path
    assert "02:45 again" in operator.get("/").text
    assert len(operator.get("/api/prices/2025-10-26").json()["price"]) == 100
    assert operator.get("/api/plans/2025-10-27").json()["published"]


def test_a_member_with_two_metering_points_has_their_sum_and_is_silent_if_either_is(serve):
    points = [{"id": "ash"}, {"id": "barn"}]
    web = serve(members=[{"id": "ash", "metering_points": points}, {"id": "birch"}])
    web.bench.meter("barn", "2025-06-30 11:00", import_kwh=2)
    web.bench.meter("ash", "2025-07-02 15:45", import_kwh=1)
    operator = web.client("operator")
    (ash,) = operator.get("/api/members?q=barn").json()["items"]
    assert (ash["metering_points"], ash["silent"]) == (["ash", "barn"], True)
    read = operator.get("/api/members/ash/readings?from=2025-06-30&to=2025-06-30").json()["items"]
    assert [each["import_kwh"] for each in read] == [12]
    rows = operator.get("/members/ash/readings/2025-06.csv").text.splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == ["ash", "barn"]
    assert "/members/ash" in operator.get("/members?silent=1").text
