"""`check` and the service warn of a tariff that is valid and cannot be what was meant."""

from datetime import date

import pytest
import yaml

from commonwatt.operations.tariff_advice import tariff_advice
from commonwatt.settings import Settings
from tests.builders import description, facts


def settings_of(tariff, mechanism=None, **identity):
    identity = description()["community"] | identity
    return Settings.model_validate(
        description(tariff=tariff, mechanism=mechanism or {"kind": "sharing"}, community=identity)
    )


def timed(*periods):
    return {"price": 0.2, "periods": [{"price": 0.1, **period} for period in periods]}


def hours(start, end, **more):
    return {"from": f"{start:02}:00", "to": f"{end:02}:00", **more}


@pytest.mark.parametrize(
    ("periods", "cause"),
    [
        ([hours(0, 5), hours(2, 5, months=[6])], "all its times are in periods[0], and"),
        ([hours(22, 3), hours(9, 10), hours(3, 6), hours(23, 5)], "in periods[0] and periods[2],"),
        ([{"days": ["workday"]}, {"days": ["sat", "sun"]}, hours(1, 2)], "in periods[0] and periods[1],"),
        ([{"days": []}], "never occur"),
        ([{"months": []}], "never occur"),
        ([hours(24, 0)], "never occur"),
        ([{"days": ["holiday"]}], "no day is a holiday"),
    ],
)
def test_a_period_that_can_never_hold_is_named(periods, cause):
    (said,) = tariff_advice(settings_of({"import_price": timed(*periods)}))
    assert said.startswith(f"tariff.import_price.periods[{len(periods) - 1}] (0.1 from ") and cause in said


@pytest.mark.parametrize(
    "periods",
    [
        [hours(2, 5, months=[6]), hours(0, 5)],
        [hours(0, 5), {"from": "00:00", "to": "05:15"}],
        [{"days": ["workday"]}, {"days": ["sat", "sun"]}, hours(1, 2)],
    ],
)
def test_a_period_that_holds_at_any_time_is_not(periods):
    assert tariff_advice(settings_of({"import_price": timed(*periods)}, holidays={"country": "AT"})) == []


def test_dates_and_the_markets_own_prices_are_looked_at_too():
    summer = {"kind": "levy", "name": "Summer", "until": "2025-08-31", **timed({"months": [12]})}
    late = {"kind": "tax", "name": "Late", "rate": 0.1, "from": "2025-06-01"}
    tariffs = [
        {"import_price": 0.2, "components": [late]},
        {"from": "2025-06-01", "import_price": 0.2, "components": [summer]},
    ]
    market = {"kind": "coupon", "fees": timed({}, {}), "grid": {"export_price": timed({"days": []})}}
    assert [said.split()[0] for said in tariff_advice(settings_of(tariffs, market))] == [
        "tariff[0].components[Late]",
        "tariff[1].components[Summer].periods[0]",
        "mechanism.fees.periods[1]",
        "mechanism.grid.export_price.periods[0]",
    ]


def test_the_component_that_is_advised_for_periods_beside_a_feed_adds_their_extra_to_it():
    spot = {"price": 0.1, "feed": True}
    tariff = {"import_price": spot | {"periods": [hours(17, 21, price=0.25, days=["wed"])]}}
    (said,) = tariff_advice(settings_of(tariff))
    assert said.startswith("tariff.import_price.periods are only the fallback")
    mended = settings_of({"import_price": spot, "components": [yaml.safe_load(said[said.index("{") :])]})
    assert tariff_advice(mended) == []
    assert facts(mended, date(2025, 6, 4)).import_price[[67, 68]] == pytest.approx([0.1, 0.25])


def test_a_feed_that_is_charged_twice_and_a_price_in_cents_are_named():
    parts = [
        {"kind": "energy", "name": "Spot", "price": 0, "feed": True},
        {"kind": "levy", "name": "Duty", "price": 4.5},
    ]
    assert tariff_advice(
        settings_of({"import_price": {"price": 0.1, "feed": True}, "components": parts})
    ) == [
        "tariff.components[Duty] is 4.5 EUR a kWh. If those are cents, write 0.045.",
        "tariff.components[Spot] follows the same feed as import_price, so the feed is charged twice.",
    ]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"kind": "levy", "price": 1.5}, "[Part] is 1.5 EUR a kWh. If those are cents, write 0.015."),
        (
            {"feed": True, "feed_markup": 2},
            "[Part].feed_markup is 2 EUR a kWh. If those are cents, write 0.02.",
        ),
        ({"feed_markup": 0.02}, "[Part].feed_markup has no effect, as the price follows no feed."),
        ({"feed_factor": 1.2}, "[Part].feed_factor has no effect, as the price follows no feed."),
    ],
)
def test_a_surcharge_in_cents_and_the_terms_of_a_feed_that_is_not_followed_are_named(keys, said):
    part = {"kind": "energy", "name": "Part", "price": 0.1} | keys
    (advice,) = tariff_advice(settings_of({"import_price": 0.2, "components": [part]}))
    assert advice.startswith(f"tariff.components{said}")


def test_a_component_that_a_later_tariff_ends_before_its_own_last_day_is_named():
    duty = {"kind": "levy", "name": "Duty", "price": 0.01, "until": "2025-12-31"}
    first, later = {"import_price": 0.2, "components": [duty]}, {"from": "2025-06-01", "import_price": 0.3}
    (said,) = tariff_advice(settings_of([first, later]))
    assert said.startswith("tariff[0].components[Duty] is to hold until 2025-12-31, but")
    assert tariff_advice(settings_of([first, later | first])) == []
    assert tariff_advice(settings_of([first, later | {"from": "2026-01-01"}])) == []
