"""Components add up to the tariff's prices, and bad ones are refused by place."""

import json
from datetime import date

import pytest

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import read_config
from tests.builders import community, description, facts

EVENING = [{"from": "17:00", "to": "21:00", "price": 0.15}]


def part(kind, name="Part", **keys):
    return {"kind": kind, "name": name, **keys}


def test_a_timed_grid_fee_and_a_levy_add_to_a_spot_price():
    spot = part("energy", price=0.5, feed=True, feed_markup=0.02)
    elm = community(
        tariff={"components": [spot, part("grid_fee", price=0, periods=EVENING), part("levy", price=0.01)]}
    )
    day = facts(elm, signals={"import_price": facts(elm).export_price + 0.10})
    assert day.import_price[[67, 68, 84]] == pytest.approx([0.13, 0.28, 0.13])


def test_a_fee_on_export_lowers_what_is_earned_and_an_energy_price_raises_it():
    parts = [part("grid_fee", price=0.01, direction="export"), part("energy", price=0.04, direction="export")]
    day = facts(community(tariff={"import_price": 0.3, "export_price": 0.05, "components": parts}))
    assert (day.import_price[0], day.export_price[0]) == pytest.approx((0.3, 0.08))


def test_a_fee_on_each_members_own_import_is_no_part_of_the_price_at_the_connection():
    tariff = {"import_price": 0.3, "components": [part("levy", price=0.1, charged_on="member")]}
    assert facts(community(tariff=tariff)).import_price[0] == 0.3


def test_a_component_holds_from_its_first_day_to_its_last():
    levy = part("levy", price=0.25, until="2025-06-05", **{"from": "2025-06-04"})
    elm = community(tariff={"import_price": 0.25, "components": [levy]})
    assert [facts(elm, date(2025, 6, day)).import_price[0] for day in (3, 4, 5, 6)] == [0.25, 0.5, 0.5, 0.25]


def test_history_before_the_first_tariff_is_priced_as_its_first_day():
    since = {"from": "2025-06-04"}
    elm = community(tariff={**since, "components": [part("energy", price=0.25, **since)]})
    assert facts(elm, date(2024, 1, 1)).import_price[0] == 0.25


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ([], "tariff.import_price is missing; write it, or list a component of kind energy"),
        ([part("energy", price=1, direction="export")], "tariff.import_price is missing"),
        ([part("energy", price=1, **{"from": "2025-01-01"})], "no energy price for import before 2025-01-01"),
        (
            [part("energy", price=1, until="2025-01-31"), part("energy", price=2, **{"from": "2025-02-02"})],
            "no energy price for import on 2025-02-01",
        ),
        (
            [part("energy", price=1), part("energy", price=2, **{"from": "2025-02-02"})],
            r"components\[1\].name is 'Part', .* same days; end the earlier one with until",
        ),
        ([part("energy", "A\nB", price=1)], "name on one line"),
        ([part("tax", rate=20)], "rate is 20; it is a fraction"),
        ([part("grid_fee", price=1, feed=True)], r"components\[grid_fee\].feed"),
        ([part("gridfee", price=1)], "grid_fee"),
    ],
)
def test_a_bad_component_is_refused_with_its_place(tmp_path, parts, said):
    path = tmp_path / "elm.yaml"
    path.write_text(json.dumps(description(mechanism={"kind": "sharing"}, tariff={"components": parts})))
    with pytest.raises(Refused, match=said):
        read_config(path)
