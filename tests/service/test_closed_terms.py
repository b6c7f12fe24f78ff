import pytest

from commonwatt.operations.records import MonthClosed, SeriesReceived
from commonwatt_adapters.api import settle


def close_june(live, **changes):
    live.restart("2025-06-30 12:00", **changes)
    live.meter("ash", "2025-06-30 10:00", import_kwh=10)
    live.tick("2025-06-30 12:00")
    live.clock.instant = live.instant("2025-07-02 12:00")


def test_late_prices_are_taken_for_a_closed_month_whose_feed_has_left_the_tariff(live, run):
    close_june(live, tariff={"import_price": {"price": 0.30, "feed": True}})
    run("settle elm.yaml --month 2025-06 --final")
    live.save(tariff={"import_price": 0.30})
    rows = "".join(f"2025-06-30T{hour:02}:00+02:00,0.5\n" for hour in range(24))
    live.path.with_name("p.csv").write_text(f"time,price\n{rows}")
    run("import elm.yaml p.csv --as prices --unit kWh")
    assert live.records(MonthClosed) and [each.name for each in live.records(SeriesReceived)] == [
        "import_price"
    ]


def test_a_meter_that_is_listed_after_its_month_closed_is_named_then_and_in_the_next_month(live, run):
    close_june(live)
    live.meter("barn", "2025-06-30 10:00", import_kwh=1)
    run("settle elm.yaml --month 2025-06 --final")
    live.save(members=[{"id": "ash", "metering_points": ["ash", "barn"]}, {"id": "birch"}])
    live.meter("ash", "2025-07-01 10:00", import_kwh=1)
    for month in ("2025-06", "2025-07"):
        with pytest.warns(UserWarning) as said:
            settle(live.path, month)
        assert any("when it was closed: barn" in str(each.message) for each in said)
