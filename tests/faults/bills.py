"""The bills, held against the harness's own arithmetic."""

import io
import json
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from datetime import timedelta
from functools import partial
from itertools import groupby

from commonwatt.operations.records import DaySettled, Dispatched, MonthClosed, PriceFixed
from commonwatt.schema import Refused
from commonwatt_adapters.cli.settle import show_month
from commonwatt_adapters.cli.verify import verify_month
from tests.faults import arithmetic
from tests.faults.street import HOUR, PEAK_PRICE, RETURNED_SHARE, local, month_of
from tests.faults.wire import instant
from tests.faults.world import Broken, require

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
        check = RULES.get(world.mechanism, _by_days)
        check(world, ledger, arithmetic.net_kwh(world.meters, month), owed(statement))
    return months


def the_open_month_is_right_so_far(world, ledger):
    month, last_settled = month_of(world.now), local(world.now - HOUR).date() - timedelta(days=1)
    slots = arithmetic.net_kwh(world.meters, month)
    if world.mechanism == "coupon":
        _coupon(world, ledger, slots, owed(statement_of(world, month)))
    else:
        _sum_of_days(
            world, ledger, {at: kwh for at, kwh in slots.items() if local(at).date() <= last_settled}
        )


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
    try:
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
            command(*given, **named, as_json=True)
    except Refused as reason:
        raise Broken(f"{command.__name__} refused: {reason}") from reason
    return json.loads(output.getvalue())


def _coupon(world, _, slots, billed):
    _each_is(
        billed, arithmetic.coupon_bills(slots, arithmetic.heard(world.wire.published, "coupons")), HALF_A_CENT
    )


def _binding_prices(world, ledger):
    """A price whose slot was over before it could be sent is only in the ledger."""
    prices = {entry.record.start: entry.record.price for entry in ledger.find(PriceFixed)}
    for said in world.wire.published["prices/next"] + world.wire.published["prices/now"]:
        require([prices.get(instant(said["start"]))] == said["price"], f"{said} is not the ledger's price")
    return prices


def _dynamic_range(world, prices, day):
    """It is exact, but for the priced slots of a bid or a forecast, and there only their senders pay more."""
    claimed = {member: slots & day.keys() & prices.keys() for member, slots in world.meters.claimed.items()}
    at_stake = sum(abs(kwh) for start in set().union(*claimed.values()) for kwh in day[start].values())
    leeway = 2 * PEAK_PRICE * at_stake
    return {
        member: (due - leeway, due + leeway * bool(claimed.get(member)))
        for member, due in arithmetic.dynamic_bills(day, prices).items()
    }


def _by_days(world, ledger, slots, billed):
    _each_is(billed, _sum_of_days(world, ledger, slots), A_CENT)


def _shared_storage(world, ledger, slots, billed):
    """The fee is the part of the margin that is not returned, as far as the members' savings reach."""
    shares, alone = _sum_of_days(world, ledger, slots), arithmetic.alone(slots)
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


def _pooled_range(world, ledger, day):
    """It is the exact Shapley share of the connections, but for the day's orders and programme."""
    leeway, revenue = _leeway(world, ledger, day), _revenue(world, day)
    return {m: (share - leeway - revenue, share + leeway) for m, share in arithmetic.shapley(day).items()}


def _sum_of_days(world, ledger, slots):
    """Check each settled day, and return each member's sum of them.

    A day's amounts must add up exactly to the money that moved, and each must be within its range.
    """
    totals, ranges = Counter(), partial(_pooled_range, world, ledger)
    if world.mechanism == "dynamic_nem":
        ranges = partial(_dynamic_range, world, _binding_prices(world, ledger))
    for date, starts in groupby(sorted(slots), lambda start: local(start).date()):
        day = {start: slots[start] for start in starts}
        lines = ledger.latest(DaySettled, min(day), min(day) + 1).record.account.lines
        amounts = {member: sum(own.values()) for member, own in lines.items()}
        total, cost = sum(amounts.values()), arithmetic.grid_bill(day) - _revenue(world, day)
        require(abs(total - cost) <= NO_MONEY, f"{date} is settled at {total:.4f}, but cost {cost:.4f}")
        for member, (least, most) in ranges(day).items():
            finding = f"{member} pays {amounts[member]:.4f} for {date}, not {least:.4f} to {most:.4f}"
            require(least - NO_MONEY <= amounts[member] <= most + NO_MONEY, finding)
        totals.update(amounts)
    return totals


def _revenue(world, day):
    if world.mechanism != "directrix":
        return 0.0
    return arithmetic.programme_revenue(day, arithmetic.heard(world.wire.published, "price").keys())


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


RULES = {"coupon": _coupon, "shared_storage": _shared_storage}
