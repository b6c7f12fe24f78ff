"""A price that follows a feed, where the feed gave none."""

import json
from pathlib import Path

import pytest

from commonwatt.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.month_end import preview
from commonwatt.operations.records import AccountsUpdated, MonthClosed
from tests.bench import Bench
from tests.builders import description

FEED = {"import_price": {"price": 0.25, "feed": True}}
HOMES = [{"id": "ash", "joined": "2025-06-30"}, {"id": "birch", "joined": "2025-06-30"}]
WHOLESALE = {"kind": "coupon", "grid": {"import_price": {"price": 0.1, "feed": True}}}


def june(bench):
    return preview(Archive(bench.settings, bench.ledger), Month(2025, 6), bench.clock.now())


def street(folder, **settings):
    """Ash draws 1 kW on the month's last day."""
    bench = Bench(folder, "2025-06-29 12:00", members=HOMES, **settings)
    bench.tick("2025-06-29 17:00")
    bench.clock.instant = bench.instant("2025-07-01 00:00")
    bench.meter("ash", "2025-06-30 00:00", import_kwh=24, minutes=1440)
    return bench


@pytest.mark.parametrize("kind", ["sharing", "dynamic_nem", "shared_storage", "coupon"])
def test_the_service_closes_no_month_on_the_fallback_price_until_the_prices_come(tmp_path, kind):
    bench = street(tmp_path, tariff=FEED, mechanism={"kind": kind})
    bench.series("signal/import_price", "2025-06-30 00:00", [0.34] * 23)
    bench.tick("2025-07-05 00:00")
    assert not bench.records(MonthClosed)
    ash, birch = june(bench).members.values()
    assert ash.remarks[:2] == (
        "Billed at the fallback price, as no price had come from the feed: 1 h.",
        "Billed at a price that came after the day's prices were published: 23 h.",
    )
    assert not any("price" in remark for remark in birch.remarks)

    bench.series("signal/import_price", "2025-06-30 23:00", [0.34])
    bench.tick("2025-07-05 00:15")
    (closed,) = bench.records(MonthClosed)
    assert closed.statement.members["ash"].lines["energy"] == 24 * 34
    assert not any("fallback" in remark for remark in closed.statement.members["ash"].remarks)


def test_prices_that_came_before_the_gate_need_no_remark(tmp_path):
    bench = Bench(tmp_path, "2025-06-29 12:00", members=HOMES[:1], tariff=FEED)
    bench.series("signal/import_price", "2025-06-30 00:00", [0.34] * 24)
    bench.tick("2025-06-29 17:00")
    bench.clock.instant = bench.instant("2025-07-01 00:00")
    bench.series("signal/import_price", "2025-06-30 00:00", [0.34] * 24)
    bench.meter("ash", "2025-06-30 00:00", import_kwh=24, minutes=1440)
    assert june(bench).members["ash"].remarks == () and june(bench).fallback_hours == {}


def test_the_operators_own_missing_prices_keep_the_month_open_and_are_on_no_bill(tmp_path):
    bench = street(tmp_path, mechanism=WHOLESALE)
    bench.tick("2025-07-05 00:00")
    assert not bench.records(MonthClosed)
    assert june(bench).fallback_hours == {"mechanism.grid.import_price": 24}
    assert not any("fallback" in remark for remark in june(bench).members["ash"].remarks)


def test_the_running_account_says_that_it_rests_on_the_fallback_price(tmp_path):
    bench = Bench(tmp_path, "2025-06-30 01:00", members=HOMES, tariff=FEED)
    bench.meter("ash", "2025-06-30 00:00", import_kwh=1, minutes=60)
    bench.tick("2025-06-30 01:00")
    assert bench.records(AccountsUpdated)[-1].statement.members["ash"].figures["fallback_price_slots"] == 4


def test_import_settle_and_status_tell_of_a_missing_hour(run, capsys):
    settings = description(mechanism={"kind": "sharing"}, tariff=FEED, members=[{"id": "ash"}])
    Path("elm.yaml").write_text(json.dumps(settings))
    times = [f"2025-06-10T{hour:02}:00:00+02:00" for hour in range(24)]
    Path("m.csv").write_text("time,member,import_kwh,export_kwh\n" + "".join(f"{t},ash,1,0\n" for t in times))
    Path("p.csv").write_text("time,price EUR/kWh\n" + "".join(f"{t},0.1\n" for t in times[:-1]))
    for flags in ("--dry-run", ""):
        assert "24 h of tariff.import_price on 2025-06-10" in run(f"import elm.yaml m.csv {flags}")
    said = run("import elm.yaml p.csv --as prices")
    assert (
        "; 1 h missing" in said and "No price has come for 1 h of tariff.import_price on 2025-06-10" in said
    )
    bill = json.loads(run("settle elm.yaml --month 2025-06 --final --json"))["members"]["ash"]
    assert bill["total"] == "2.55" and "no price had come from the feed: 1 h." in bill["remarks"][-1]
    concerns = json.loads(run("status elm.yaml --json"))["attention"]
    assert any(each["kind"] == "prices" and "tariff.import_price" in each["text"] for each in concerns)


def test_the_prices_at_which_the_operator_buys_can_be_imported_too(run):
    Path("elm.yaml").write_text(json.dumps(description(mechanism=WHOLESALE)))
    rows = "".join(f"2025-06-10T{hour:02}:00:00+02:00,0.1\n" for hour in range(22))
    Path("p.csv").write_text(f"time,price EUR/kWh\n{rows}")
    said = run("import elm.yaml p.csv --as prices")
    assert "1 new or changed day of import_price" in said and "2 h of mechanism.grid.import_price" in said


def test_a_feed_in_a_component_that_comes_after_the_gate_is_remarked_on(tmp_path):
    bench = street(
        tmp_path, tariff={"components": [{"kind": "energy", "name": "Spot", **FEED["import_price"]}]}
    )
    bench.series("signal/import_price", "2025-06-30 00:00", [0.34] * 23)
    statement = june(bench)
    assert statement.fallback_hours == {"tariff.components[Spot]": 1}
    assert statement.members["ash"].remarks[1].endswith("after the day's prices were published: 23 h.")
