from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from commonwatt.assets.state import Stay
from commonwatt.markets.shared_storage import SharedStorageMarket
from commonwatt.settings import Settings
from tests.builders import community, description
from tests.markets.directrix.days import BATTERY, CAR, between, live, outlook, planned

MARKET = SharedStorageMarket(effort=0.05)
DALE = [{"id": "ash", "group": "dale"}, {"id": "store", "group": "dale", "assets": [BATTERY]}, {"id": "far"}]


def dispatched(people, slot, forecast, market=MARKET, **known):
    """The plan is made for 1 kW at each home, and the slot is then expected to be as in `forecast`."""
    plan = planned(market, outlook(people, {"store": 0}))
    return plan.plan, market.dispatcher(plan)(outlook(people, {"store": 0} | forecast, slot, **known))


@pytest.mark.parametrize(("on", "slots"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_both_prices_are_published_for_every_slot_of_a_clock_change(on, slots):
    view = outlook(community(members=DALE), on=on)
    said = MARKET.announce(view, planned(MARKET, view))
    assert said.price.tolist() == [0.3] * slots and said.sell_price.tolist() == [0.05] * slots


def test_the_default_band_follows_the_tariff_and_is_never_empty():
    band = MARKET.band(np.array([0.3, -0.1, 0.02]), np.array([0.05, -0.2, 0.05]))
    assert band.min_price == approx([0.04, -0.24, 0.04]) and band.max_price == approx([0.36, -0.08, 0.05])
    assert band.max_mean_price == approx(0.25 / 3) and band.flaw() is None


def test_a_configuration_with_an_empty_band_is_refused():
    mechanism = {"kind": "shared_storage", "min_price": 0.5, "max_price": 0.4}
    with pytest.raises(ValidationError, match=r"is 0.5, above max_price \(0.4\) in slot 0"):
        Settings.model_validate(description(mechanism=mechanism))


def test_a_battery_takes_up_its_own_communitys_error_and_no_other():
    plan, slot = dispatched(community(members=DALE), 10, {"ash": 3, "far": 2})
    assert slot.orders["store-battery"].power_kw == approx(-2)
    assert slot.net_kw["ash"] + slot.net_kw["store"] == approx(plan.exchange_kw["dale"][10])
    assert slot.figures["off_contract_kw"] == approx(1)


def test_an_empty_battery_gives_nothing():
    soc = {"store-battery": np.zeros(97)}
    assert (
        dispatched(community(members=DALE), 10, {"ash": 3}, soc=soc)[1].orders["store-battery"].power_kw == 0
    )


def test_the_dispatchers_limit_comes_before_a_contract_and_a_miss_is_named():
    market = MARKET.model_copy(update={"import_limit_kw": 3})
    assert dispatched(community(members=DALE), 10, {"far": 5}, market)[1].figures["grid_kw"] == approx(3)
    missed = dispatched(community(members=DALE), 10, {"far": 8}, market)[1].outcome
    assert list(map(str, missed.shortfalls)) == ["community misses import_limit_kw by 2 kW in slot 10"]


def test_a_members_limit_holds_its_battery_back():
    members = [DALE[0], DALE[1] | {"export_limit_kw": 1.5}]
    assert dispatched(community(members=members), 10, {"ash": 4})[1].net_kw["store"] == approx(-1.5)


def test_a_battery_that_took_up_errors_is_back_at_its_charge_by_midnight():
    day, _ = live(MARKET, community(members=DALE), {"store": 0}, {"ash": between(8, 12, 2, otherwise=1)})
    kw = day.facts.energy.kw("store-battery")
    assert kw[32:48].sum() / 4 == approx(-4, abs=0.3) and kw.sum() == approx(0, abs=1e-3)


def test_a_car_that_was_not_in_the_plan_is_charged_evenly_over_its_stay():
    people = community(members=[{"id": "ash", "assets": [CAR]}, {"id": "store"}])
    stays = {"ash-ev": (Stay(8, 24, 0.5, 0.8, reported=True),)}
    assert dispatched(people, 8, {}, stays=stays)[1].orders["ash-ev"].power_kw == approx(12 / 4)
