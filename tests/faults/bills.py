"""The bills, held against the harness's own arithmetic."""

import io
import json
from collections import Counter
from contextlib import redirect_stdout
from itertools import groupby

from commonwatt.operations.records import DaySettled, Dispatched, MonthClosed, PriceFixed
from commonwatt_adapters.cli.settle import show_month
from commonwatt_adapters.cli.verify import verify_month
from tests.faults import arithmetic
from tests.faults.street import PEAK_PRICE, RETURNED_SHARE, local, month_of
from tests.faults.wire import instant
from tests.faults.world import require

# Shares are rounded so that they add up, which can move one by a whole cent.
HALF_A_CENT, A_CENT = 0.005001, 0.010001
NO_MONEY = 1e-4


def bills_come_out_again(world, ledger):
    months = [entry.record.statement.month for entry in ledger.find(MonthClosed)]
    over = {month_of(start) for _, start in world.meters.wh} - {month_of(world.now)}
    require(sorted(over) == sorted(months), f"{sorted(over)} are over, but {months} are closed")
    for month in months:
        require(json_of(verify_month, world.config, month)["verified"], f"{month} is not verified")
        statement = statement_of(world, month)
        for member, bill in statement["members"].items():
            heard = world.wire.published[f"member/{member}/statement"]
            sent = {said["total"] for said in heard if said["month"] == month}
            require(sent == {bill["total"]}, f"{member} was sent {sent} for {month}, not {bill['total']}")
        RULES[world.mechanism](world, ledger, arithmetic.net_kwh(world.meters, month), owed(statement))
    return months


def statement_of(world, month):
    return json_of(show_month, world.config, month, final=False)


def owed(statement):
    """Return what each member owes for the month itself, with all that later data has added to it."""
    return {
        member: round(
            float(bill["total"])
            - float(bill["lines"].get("correction", 0))
            + float(bill.get("correction", 0)),
            2,
        )
        for member, bill in statement["members"].items()
    }


def json_of(command, *given, **named):
    with redirect_stdout(io.StringIO()) as output:
        command(*given, **named, as_json=True)
    return json.loads(output.getvalue())


def _coupon(world, _, slots, billed):
    _each_is(
        billed, arithmetic.coupon_bills(slots, arithmetic.heard(world.wire.published, "coupons")), HALF_A_CENT
    )


def _dynamic_nem(world, ledger, slots, billed):
    """A price whose slot was over before it could be sent is only in the ledger."""
    prices = {entry.record.start: entry.record.price for entry in ledger.find(PriceFixed)}
    for said in world.wire.published["prices/next"] + world.wire.published["prices/now"]:
        require([prices.get(instant(said["start"]))] == said["price"], f"{said} is not the ledger's price")
    _each_is(billed, arithmetic.dynamic_bills(slots, prices), A_CENT)


def _sharing(world, ledger, slots, billed):
    _each_is(billed, _pooled_days(world, ledger, slots), A_CENT)


def _shared_storage(world, ledger, slots, billed):
    """The fee is the part of the margin that is not returned, as far as the members' savings reach."""
    shares, alone = _pooled_days(world, ledger, slots), arithmetic.alone(slots)
    prices = (arithmetic.heard(world.wire.published, key) for key in ("price", "sell_price"))
    margin, leeway = arithmetic.dispatcher_margin(slots, *prices), _leeway(world, ledger, slots)
    saving, fee = sum(alone.values()) - sum(shares.values()), sum(billed.values()) - sum(shares.values())
    least, most = ((1 - RETURNED_SHARE) * max(min(margin, saving + by), 0) for by in (-leeway, leeway))
    require(
        least - 2 * A_CENT <= fee <= most + 2 * A_CENT, f"the fee is {fee:.2f}, not {least:.2f} to {most:.2f}"
    )
    for member, share in shares.items():
        finding = f"{member} pays {billed[member]:.2f}: share {share:.2f}, alone {alone[member]:.2f}"
        require(share - 2 * A_CENT <= billed[member] <= alone[member] + leeway + 2 * A_CENT, finding)


def _pooled_days(world, ledger, slots):
    """Check each settled day, and return each member's sum of them.

    A day's amounts add up exactly to the money that moved. Each is exactly the Shapley share of the
    connections as metered, but for what was at stake in that day's orders and its programme's revenue.
    """
    planned = arithmetic.heard(world.wire.published, "price").keys() if world.mechanism == "directrix" else ()
    totals = Counter()
    for date, starts in groupby(sorted(slots), lambda start: local(start).date()):
        day = {start: slots[start] for start in starts}
        lines = ledger.latest(DaySettled, min(day), min(day) + 1).record.account.lines
        amounts = {member: sum(own.values()) for member, own in lines.items()}
        revenue, leeway = arithmetic.programme_revenue(day, planned), _leeway(world, ledger, day) + NO_MONEY
        total, cost = sum(amounts.values()), arithmetic.grid_bill(day) - revenue
        require(abs(total - cost) <= NO_MONEY, f"{date} is settled at {total:.4f}, but cost {cost:.4f}")
        for member, share in arithmetic.shapley(day).items():
            finding = (
                f"{member} pays {amounts[member]:.4f} for {date}, not within {leeway:.4f} of {share:.4f}"
            )
            require(share - leeway - revenue <= amounts[member] <= share + leeway, finding)
        totals.update(amounts)
    return totals


def _leeway(world, ledger, slots):
    """Return the worth, at the highest price, of all that metered assets were asked to move or did move.

    The orders are the ledger's, since one whose slot was over before it could be sent is only there.
    """
    kwh = 0.0
    for entry in ledger.find(Dispatched, min(slots), max(slots) + 1):
        for device, order in entry.record.dispatch.orders.items():
            if metered := world.meters.wh.get((device, entry.record.start)):
                idle_kwh = order.idle_kw / 4
                kwh += max(
                    abs(each - idle_kwh) for each in (order.power_kw / 4, (metered[0] - metered[1]) / 1000)
                )
    return PEAK_PRICE * kwh


def _each_is(billed, wanted, within):
    for member in billed.keys() | wanted.keys():
        own, due = billed.get(member, 0), wanted.get(member, 0)
        require(abs(own - due) <= within, f"{member} is billed {own:.2f}, but owes {due:.4f}")


RULES = {
    "sharing": _sharing,
    "directrix": _sharing,
    "coupon": _coupon,
    "dynamic_nem": _dynamic_nem,
    "shared_storage": _shared_storage,
}
