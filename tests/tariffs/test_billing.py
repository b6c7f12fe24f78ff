"""Components bill a month in every market. Lines add up to the cent, and showing one moves no total."""

import json
from datetime import date

import numpy as np
import pytest

from commonwatt.calendar import Month
from commonwatt.markets.market import MarketDay
from commonwatt.money import Currency
from commonwatt.operations.billing import DayAccount, statement_of
from commonwatt.settings import Settings
from commonwatt.settlement.accounts import Account
from commonwatt.settlement.measures import measure_day
from commonwatt_adapters.statements.as_json import bill_json
from tests.builders import description, facts
from tests.tariffs.test_components import EVENING, part

MARKETS = "sharing", "directrix", "dynamic_nem", "shared_storage", "coupon"
JUNE, AFTERWARDS = Month(2025, 6), 1_760_000_000
EUR = Currency("EUR")


def settled(settings, number, kw):
    day, market = facts(settings, date(2025, 6, number), kw), settings.mechanism
    measures = measure_day(day, is_retail=market.has_margin)
    return DayAccount(market, market.settle(MarketDay(day, None)).model_copy(update={"measures": measures}))


def june(tariff, kw_by_day, market="sharing", **changes):
    settings = Settings.model_validate(description(mechanism={"kind": market}, tariff=tariff, **changes))
    days = [settled(settings, number, kw) for number, kw in kw_by_day.items()]
    return statement_of(JUNE, settings, days, AFTERWARDS)


def with_parts(*parts):
    return {"import_price": 0.2, "components": list(parts)}


@pytest.mark.parametrize(("market", "cents"), [("sharing", [90, 30, 0]), ("coupon", [180, 60, 0])])
def test_a_grid_fee_is_borne_by_those_who_drew_and_only_on_what_the_market_does_not_net(market, cents):
    tariff = with_parts(part("grid_fee", price=0.025, own_line=True))
    members = [{"id": name} for name in "abc"]
    bills = june(tariff, {4: {"a": 3, "b": 1, "c": -2}}, market, members=members).members
    assert [bill.lines["energy/grid_fee:Part"] for bill in bills.values()] == cents


def test_a_fee_on_a_members_own_import_is_added_whatever_is_netted_and_is_no_loss_of_saving():
    kw = {4: {"ash": 1, "birch": -1}}
    plain, charged = (
        june(with_parts(), kw),
        june(with_parts(part("levy", price=0.01, charged_on="member")), kw),
    )
    was, now = plain.members["ash"], charged.members["ash"]
    assert (now.lines["levy:Part"], now.total, now.saving) == (24, was.total + 24, was.saving)
    assert charged.costs == {"grid_bill": 0, "levy:Part": 24} and charged.balanced


def test_the_shared_plants_export_is_on_no_members_own_line():
    tariff = with_parts(part("energy", price=0.1, direction="export", own_line=True))
    supply = [{"id": "roof", "kind": "pv", "peak_kw": 9}]
    bills = june(tariff, {4: {"ash": -1, "birch": 2, "roof": -3}}, "dynamic_nem", supply=supply).members
    assert [bill.lines["energy/energy:Part"] for bill in bills.values()] == [-120, 0]


def test_dated_fees_and_taxes_count_for_the_days_on_which_they_and_the_membership_hold():
    half, rest = {"until": "2025-06-15"}, {"from": "2025-06-16"}
    tariff = with_parts(
        part("fixed_fee", "Meter", per_month=6, own_line=True, **half),
        part("fixed_fee", "Meter", per_month=12, own_line=True, **rest),
        part("fixed_fee", "Old", per_month=2, **half),
        part("tax", "VAT", rate=0.2, own_line=True, **rest),
    )
    members = [{"id": "ash"}, {"id": "birch", "joined": "2025-06-21"}]
    ash, birch = june(tariff, {25: {"ash": 0, "birch": 0}}, members=members).members.values()
    assert ash.charges == {"fixed_fee:Meter": 900, "fixed_fees": 100, "tax:VAT": 100}
    assert birch.charges == {"fixed_fee:Meter": 400, "tax:VAT": 80}
    assert [bill.explain(line, EUR) for bill in (ash, birch) for line in bill.own_lines] == [
        "This is a monthly fee of 9.00 on average, for 30 of the month's 30 days.",
        "10 % of 10.00. That is the mean rate over your days, as it changed within the month.",
        "This is a monthly fee of 12.00, for 10 of the month's 30 days.",
        "20 % of 4.00.",
    ]


def test_a_part_is_listed_below_the_line_that_it_was_taken_out_of():
    tariff = with_parts(part("grid_fee", price=0.1, own_line=True))
    ash = june(tariff, {4: {"ash": 1, "birch": 0}}).members["ash"]
    assert list(ash.lines) == ["energy", "energy/grid_fee:Part", "adjustment"]


def test_a_markets_line_stays_its_own_even_if_its_key_looks_like_a_components():
    tariff = with_parts(part("tax", "VAT", rate=0.1, own_line=True))
    settings = Settings.model_validate(description(mechanism={"kind": "coupon"}, tariff=tariff))
    lines = {"energy:peak": 4.0, "tax:city": 3.0, "a/levy:b": 2.0, "fixed_fee:club": 1.0}
    day = DayAccount(settings.mechanism, Account(lines={"ash": lines}, costs={"tax:city": 3.0}))
    statement = statement_of(JUNE, settings, [day], AFTERWARDS)
    ash = statement.members["ash"]
    assert list(bill_json(ash, "EUR")["own_lines"]) == ["tax:VAT"] and ash.charges == {"tax:VAT": 100}
    assert not any(ash.explain(line, EUR) for line in lines)
    assert list(statement.cost_titles.values()) == ["Grid bill", "Tax:city", "VAT"]


def test_no_tax_is_on_another_and_each_is_explained():
    tariff = with_parts(part("tax", "City", rate=0.05, own_line=True)) | {"tax": 0.2}
    statement = june(tariff, {4: {"ash": 1, "birch": 0}})
    ash = statement.members["ash"]
    assert ash.charges == {"tax": 96, "tax:City": 24}
    assert [ash.explain(line, EUR) for line in ash.charges] == ["20 % of 4.80.", "5 % of 4.80."]


@pytest.mark.parametrize("name", ["energy", "Energy", "tax", "To pay", "a/tax:b", "x of y_slots"])
def test_no_name_takes_the_place_or_the_title_of_another_line(name):
    parts = part("levy", name, price=0.1, own_line=True), part("fixed_fee", name, per_month=1, own_line=True)
    ash = june(with_parts(*parts) | {"tax": 0.5}, {4: {"ash": 1, "birch": 0}}).members["ash"]
    assert {line: cents for line, cents in ash.lines.items() if cents} == {
        "energy": 480,
        f"energy/levy:{name}": 240,
        f"fixed_fee:{name}": 100,
        "tax": 410,
    }
    assert len({"To pay", *ash.titles.values()}) == len(ash.lines) + 1
    shown = json.loads(json.dumps(bill_json(ash, "EUR")))["own_lines"]
    assert [line["name"] for line in shown.values()] == [name, name] and ash.saving == 0


def test_an_own_line_goes_on_through_a_change_of_market():
    tariff = with_parts(part("grid_fee", price=0.05, own_line=True))
    days = []
    for number, market in ((4, "sharing"), (5, "coupon")):
        settings = Settings.model_validate(description(mechanism={"kind": market}, tariff=tariff))
        days.append(settled(settings, number, {"ash": 2, "birch": -1}))
    statement = statement_of(JUNE, settings, days, AFTERWARDS)
    ash = statement.members["ash"]
    assert statement.balanced and ash.lines["energy/grid_fee:Part"] == 5 * (24 + 48)
    assert "48.0 kWh that you drew and your 24.0 kWh of" in ash.explain("energy/grid_fee:Part", EUR)


def random_month(seed):
    random = np.random.default_rng(seed)

    def price():
        return round(random.uniform(-0.02, 0.2), 4)

    def dates():
        first, last = sorted(random.integers(1, 31, 2))
        return {"from": f"2025-06-{first:02}", "until": f"2025-06-{last:02}"} if random.random() < 0.3 else {}

    parts = [
        part("energy", "Supply", price=0.25 + price(), periods=EVENING),
        part("energy", "Supply", price=price() / 4, direction="export"),
        part("grid_fee", price=abs(price()), periods=EVENING, **dates()),
        part("grid_fee", price=abs(price()) / 9, direction="export", **dates()),
        part("levy", price=price(), charged_on="member", **dates()),
        part("fixed_fee", per_month=99 * price(), **dates()),
        part("tax", rate=abs(price()), **dates()),
    ]
    members = [{"id": f"m{n}", "group": "ab"[n % 2]} for n in range(5)]
    members[0]["joined"] = "2025-06-12"
    kw = {day: {each["id"]: random.normal(0.4, 1.5, 96) for each in members} for day in (7, 20)}
    return parts, kw, members


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("seed", range(6))
def test_own_lines_move_no_total_and_add_up_to_the_cent(market, seed):
    parts, kw, members = random_month(seed)
    plain = june({"components": parts}, kw, market, members=members)
    shown = june({"components": [each | {"own_line": True} for each in parts]}, kw, market, members=members)
    assert shown.balanced and (shown.margin, shown.costs["grid_bill"]) == (
        plain.margin,
        plain.costs["grid_bill"],
    )
    for was, bill in zip(plain.members.values(), shown.members.values(), strict=True):
        assert (bill.total, bill.saving, bill.remarks) == (was.total, was.saving, was.remarks)
        assert sum(bill.lines.values()) == bill.total
        for whole in ("energy", "feed_in"):
            split = sum(cents for line, cents in bill.lines.items() if line.partition("/")[0] == whole)
            assert split == was.lines.get(whole, 0)
    split = [cents for bill in shown.members.values() for line, cents in bill.lines.items() if "/" in line]
    if market == "coupon":
        assert all(bill.lines["energy"] == bill.lines["feed_in"] == 0 for bill in shown.members.values())
    else:  # Each of the four components is rounded once.
        assert abs(sum(split) - shown.costs["grid_bill"]) <= 2


@pytest.mark.parametrize("market", MARKETS)
def test_the_short_keys_bill_as_the_components_that_they_stand_for(market):
    _, kw, members = random_month(9)
    price = {"price": 0.31, "periods": EVENING}
    short = {"import_price": price, "export_price": 0.07, "fixed_fees": {"Dues": 3.33}, "tax": 0.081}
    parts = [
        part("energy", **price),
        part("energy", price=0.07, direction="export"),
        part("fixed_fee", "Dues", per_month=3.33),
        part("tax", rate=0.081),
    ]
    assert june(short, kw, market, members=members) == june(
        {"components": parts}, kw, market, members=members
    )
