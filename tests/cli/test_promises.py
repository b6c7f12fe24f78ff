"""A day that the service planned and dispatched, from the ledger to the statement."""

import json
from pathlib import Path

from commonwatt.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.month_detail import in_detail
from commonwatt.operations.records import AccountsUpdated, Dispatched
from commonwatt.rules import Rules
from commonwatt_adapters.statements.sheet import rule_of
from tests.bench import Bench
from tests.builders import description
from tests.markets.promises import BATTERY, HOME_KW, PEAK


def evening(obedient):
    """The service runs from 17:00, when two batteries hold 12 kWh each. All but `obedient` ignore it."""
    battery = BATTERY | {"initial_soc": 0.8}
    members = [{"id": "ash", "assets": [battery]}, {"id": "birch", "assets": [battery]}, {"id": "cedar"}]
    terms = {"members": members, "tariff": {"import_price": PEAK}, "mechanism": {"kind": "sharing"}}
    Path("elm.yaml").write_text(json.dumps(description(**terms)))
    bench = Bench(Path("var"), "2025-06-29 16:00", **terms)
    for member in members:
        bench.series(f"forecast/{member['id']}", "2025-06-30 00:00", HOME_KW[::4].tolist())
    for slot, home_kw in enumerate(HOME_KW):
        start, orders = f"2025-06-30 {slot // 4:02}:{slot % 4 * 15:02}", {}
        if slot >= 68:
            bench.tick(start)
            orders = bench.records(Dispatched)[-1].dispatch.orders
        bench.clock.instant = bench.instant(start) + 900
        stored = {f"{name}-battery": 0.0 for name in ("ash", "birch")}
        stored |= {name: order.power_kw for name, order in orders.items() if name in obedient}
        homes = {m["id"]: home_kw + stored.get(f"{m['id']}-battery", 0.0) for m in members}
        for meter, kw in (stored | homes).items():
            bench.meter(meter, start, import_kwh=max(kw, 0) / 4, export_kwh=max(-kw, 0) / 4)
    return bench


def test_batteries_that_ignore_the_service_leave_every_bill_at_six(run):
    bench = evening(obedient=())
    running = bench.records(AccountsUpdated)[-1].statement.members
    assert {bill.total for bill in running.values()} == {597, 598}  # The last quarter-hour is still to come.
    bills = json.loads(run("settle elm.yaml --month 2025-06 --json"))["members"]
    assert [bill["total"] for bill in bills.values()] == ["6.00"] * 3

    # The first rules are explained in their own words.
    first = Archive(bench.settings.under(Rules.FIRST), bench.ledger)
    detail = in_detail(first, Month(2025, 6), bench.clock.now())
    cedar = detail.statement.members["cedar"]
    assert cedar.total > 600 and "steering" not in rule_of(detail, cedar, "adjustment")


def test_the_charge_for_missed_orders_is_shown_with_its_rule(run):
    bench = evening(obedient=["birch-battery"])
    bills = json.loads(run("settle elm.yaml --month 2025-06 --final --json"))["members"]
    charge = bills["ash"]["lines"]["missed_orders"]
    assert float(charge) > 0 and float(bills["cedar"]["total"]) <= 6
    assert "Missed orders is" in run("settle elm.yaml --month 2025-06")
    said = " ".join(run("explain elm.yaml --month 2025-06 --member ash --line missed_orders").split())
    assert f"Missed orders: {charge}" in said and "leaves its orders" in said
    traced = json.loads(run("explain elm.yaml --month 2025-06 --member ash --day 2025-06-30 --json"))
    # The connection shows one level for the whole hour, as an hourly meter would, so the hour is judged.
    assert bench.facts("2025-06-30").orders["ash-battery"].power_kw[68:72].round(6).tolist() == [
        -3,
        -5,
        -5,
        -5,
    ]
    first = traced["missed_orders"][0]
    assert (first["asset"], first["ordered_kw"], first["left_undone_kw"]) == ("ash-battery", -4.5, -4.5)
    run("statements elm.yaml --month 2025-06")
    page = Path("statements/2025-06/2025-06-0001-ash.html").read_text()
    assert "Missed orders" in page and "ash-battery left its orders" in page
    assert json.loads(run("verify elm.yaml --month 2025-06 --json"))["verified"]
