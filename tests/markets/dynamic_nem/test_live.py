import pytest
from pydantic import ValidationError

from commonwatt.operations.records import Dispatched, PlanPublished, PriceFixed
from commonwatt_adapters.outputs.influx.points import record_points
from commonwatt_adapters.outputs.mqtt.outgoing import announce
from tests.bench import Bench

MEMBERS = [{"id": "ash"}, {"id": "birch", "kwh_per_day": 0, "assets": [{"kind": "pv"}]}]
MARKET = {"mechanism": {"kind": "dynamic_nem", "elasticity": -0.5}}
NOON = "2025-06-04 12:00"


@pytest.fixture
def bench(tmp_path):
    """Ash usually draws 2 kW, so 2.5 kW of sun clears at 0.15."""
    bench = Bench(tmp_path, NOON, members=MEMBERS, **MARKET)
    bench.series("forecast/ash", NOON, [2] * 36)
    bench.series("forecast/birch-pv", NOON, [2.5] * 36)
    return bench


def published(bench, kind):
    return dict(announce(bench.records(kind)[-1], bench.settings))


def test_the_binding_price_comes_before_its_slot_from_the_newest_sun_and_then_stands(bench):
    bench.tick(NOON)
    assert published(bench, PlanPublished)["prices/2025-06-04"]["indicative"]
    bench.series("forecast/birch-pv", "2025-06-04 12:15", [2.2])
    bench.tick("2025-06-04 12:13")
    assert len(bench.records(PriceFixed)) == 1
    bench.tick("2025-06-04 12:14")
    next_price = {"start": bench.iso("2025-06-04 12:15"), "minutes": 15, "price": [0.24]}
    assert published(bench, PriceFixed) == {"prices/next": next_price}
    assert next(record_points(bench.records(PriceFixed)[-1]))[2] == {"binding_price": 0.24}

    bench.series("forecast/birch-pv", "2025-06-04 12:15", [9])
    bench.restart("2025-06-04 12:15", members=MEMBERS, **MARKET)
    bench.tick("2025-06-04 12:15")
    said = published(bench, Dispatched)
    assert said["prices/now"]["price"] == [0.24]
    assert said["member/ash/setpoint"]["household"] == {"power_kw": 2.2, "change_kw": 0.2}
    bench.meter("ash", "2025-06-04 12:15", import_kwh=10)
    bench.meter("birch", "2025-06-04 12:15", export_kwh=10)
    assert bench.totals("2025-06") == {"ash": 240, "birch": -240}


def test_the_first_price_of_a_day_is_fixed_before_midnight(bench):
    bench.tick("2025-06-04 23:45")
    bench.tick("2025-06-04 23:59")
    assert bench.records(PriceFixed)[-1].start == bench.instant("2025-06-05 00:00")


def test_an_envelope_holds_for_its_slots_and_then_the_default_does(bench):
    market = MARKET["mechanism"] | {"envelope": {"export_limit_kw": 1}}
    bench.restart(NOON, members=MEMBERS, mechanism=market)
    bench.hear("envelope/birch", {"start": bench.iso(NOON), "minutes": 15, "export_limit_kw": [2.2]})
    bench.run(NOON, "2025-06-04 12:15")
    fresh, stale = bench.records(Dispatched)
    assert (fresh.price, fresh.dispatch.net_kw["birch"]) == pytest.approx((0.24, -2.2))
    assert (stale.price, stale.dispatch.net_kw["birch"]) == pytest.approx((0.3, -1))
    assert stale.dispatch.outcome.notes == (
        "The envelope has run out, so the configured limits hold: birch.",
    )


def test_a_bid_holds_for_its_time_and_a_bad_one_stops_nobody(bench):
    when = {"start": bench.iso(NOON), "minutes": 15}
    bench.hear("bid/ash", when | {"curve": [{"price": 0.1, "kw": 3}, {"price": 0.3, "kw": 2}]})
    bench.hear("bid/birch", when | {"curve": [{"price": 0.1, "kw": 1}, {"price": 0.3, "kw": 2}]})
    bench.run(NOON, "2025-06-04 12:15")
    assert [slot.price for slot in bench.records(Dispatched)] == [0.2, 0.15]
    (rejected,) = bench.ledger.rejected_messages()
    assert rejected.topic.endswith("bid/birch")
    assert "a bid cannot rise with price" in rejected.rejected


@pytest.mark.parametrize("assets", [[], [{"kind": "elastic_load"}]])
def test_someone_who_ignores_set_points_does_not_seem_to_want_ever_more(tmp_path, assets):
    bench = Bench(tmp_path, NOON, members=[{"id": "ash", "import_limit_kw": 3, "assets": assets}], **MARKET)
    for minute in range(0, 120, 15):
        now = f"2025-06-04 {12 + minute // 60}:{minute % 60:02}"
        bench.tick(now)
        bench.meter("ash", now, import_kwh=5 / 4)
    orders = bench.records(Dispatched)[-1].dispatch.orders.values()
    assert sum(order.idle_kw for order in orders) == pytest.approx(5, abs=0.1)
    assert sum(order.power_kw for order in orders) == pytest.approx(3)


def test_an_answer_to_the_price_is_not_taken_for_usual_demand(bench):
    bench.tick(NOON)
    bench.meter("ash", NOON, import_kwh=2.5 / 4)
    bench.tick("2025-06-04 12:15")
    assert bench.records(Dispatched)[-1].price == 0.15


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"mechanism": {"kind": "dynamic_nem", "shares": {"roof": {"ash": 1}}}}, "not a plant under supply"),
        (
            {"supply": [{"id": "chp", "kind": "thermal", "max_kw": 5}], **MARKET},
            "only pv and wind are shared",
        ),
        ({"mechanism": {"kind": "dynamic_nem", "elasticity": 0.3}}, "write -0.3"),
    ],
)
def test_a_configuration_that_does_not_suit_is_refused(tmp_path, changes, said):
    with pytest.raises(ValidationError, match=said):
        Bench(tmp_path, NOON, **changes)
