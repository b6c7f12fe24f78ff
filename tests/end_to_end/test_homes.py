import json
from decimal import Decimal

import pytest

from tests.homes import configured
from tests.servers import commonwatt


def billed(month):
    return sum(Decimal(bill["total"]) for bill in month["members"].values())


def test_april_is_billed_to_the_cent_and_the_hour_missing_in_november_is_estimated(tmp_path, shared):
    config, file = configured(tmp_path, shared, {"kind": "sharing"}, equipped=False)
    commonwatt("import", config, file)
    april = json.loads(commonwatt("settle", config, "--month", "2017-04", "--json").stdout)
    assert (april["grid_bill"], billed(april)) == ("1117.35", Decimal("1117.35"))
    assert april["members"]["b01"]["total"] == "73.16"
    november = json.loads(commonwatt("settle", config, "--month", "2016-11", "--json").stdout)["members"]
    assert {(bill["estimated_slots"], bill["missing_slots"]) for bill in november.values()} == {(4, 0)}
    assert november["b01"]["estimated_kwh"] > 0


@pytest.mark.parametrize(
    "mechanism", [{"kind": "coupon"}, {"kind": "dynamic_nem"}, {"kind": "directrix", "directrix": [1] * 24}]
)
def test_days_across_a_month_end_are_replayed_and_the_books_balance(tmp_path, shared, mechanism):
    config, file = configured(tmp_path, shared, mechanism, equipped=True)
    said = commonwatt("replay", config, file, "--from", "2017-04-30", "--to", "2017-05-01", "--json").stdout
    replayed = json.loads(said)
    assert replayed["balanced"] and sum(replayed["dispatches"].values()) == 2 * 96
    assert [month["month"] for month in replayed["months"]] == ["2017-04", "2017-05"]
    for month in replayed["months"]:
        assert billed(month) == sum(map(Decimal, month["costs"].values())) + Decimal(month["operator_margin"])
        assert {bill["metered_slots"] for bill in month["members"].values()} == {96}
    assert not (tmp_path / "var").exists()
