from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from commonwatt.assets.state import Stay
from commonwatt.markets.directrix import DirectrixMarket
from commonwatt.markets.market import Planned
from commonwatt.schema import InvalidSetting
from tests.builders import community
from tests.markets.directrix.days import BATTERY, CAR, FLAT, SHARING, between, outlook, planned

HOME = community(members=[{"id": "ash", "assets": [{"kind": "pv"}, BATTERY]}, {"id": "birch"}])


def test_the_announcement_has_each_slots_price_and_everyones_power():
    view = outlook(HOME, {"ash-pv": between(10, 14, 8)})
    said = SHARING.announce(view, planned(SHARING, view))
    assert (said.price[0], said.price[48]) == (approx(0.30), approx(0.05))
    assert said.power_kw.keys() == {"ash", "ash-pv", "ash-battery", "birch"}
    assert said.power_kw["ash"] == approx(1 + said.power_kw["ash-pv"] + said.power_kw["ash-battery"])
    # Of a surplus of 24 kWh the battery takes 8, which leaves 32 of the other 40 to buy.
    assert said.figures["grid_bill"] == approx(32 * 0.30 - 16 * 0.05)


def test_a_battery_flattens_the_day_for_a_flat_directrix():
    view = outlook(HOME, {"ash": between(11, 13, 4, otherwise=1)})
    said = FLAT.announce(view, planned(FLAT, view))
    assert said.figures["similarity"] == approx(1)
    assert (said.figures["declared_kwh"], said.figures["revenue"]) == (approx(54), approx(0.02 * 54))
    assert said.series["directrix_kw"] == approx(np.full(96, 54 / 24))


def test_with_no_directrix_the_day_has_no_programme_and_says_so():
    rules = DirectrixMarket.model_validate({"kind": "directrix"})
    plan = planned(rules, outlook(HOME)).plan
    assert (plan.status, plan.similarity, plan.objective) == ("optimal", None, approx(48 * 0.30))
    assert "without the programme" in plan.notes[0]
    assert "mechanism.directrix" in rules.check(HOME)[0]
    assert FLAT.check(HOME) == SHARING.check(HOME) == []


@pytest.mark.parametrize(
    ("signal", "used"),
    [
        (between(0, 12, 3), between(0, 12, 3)),
        (between(0, 12, 3, np.nan), np.ones(96)),
        (np.zeros(96), np.ones(96)),
    ],
    ids=["whole", "with a hole", "empty"],
)
def test_a_usable_signal_comes_before_the_setting(signal, used):
    assert FLAT.case_for(outlook(HOME, signals={"directrix": signal})).directrix == approx(used)


@pytest.mark.parametrize(
    ("on", "slots", "noon"), [(date(2025, 3, 30), 92, 44), (date(2025, 10, 26), 100, 52)]
)
def test_the_directrix_follows_the_wall_clock_when_the_clocks_change(on, slots, noon):
    rules, view = DirectrixMarket(directrix=[1] * 12 + [3] * 12), outlook(HOME, on=on)
    wanted = rules.announce(view, planned(rules, view)).series["directrix_kw"]
    assert len(wanted) == slots
    assert wanted[noon] == approx(3 * wanted[noon - 1])


def test_a_car_that_stays_past_midnight_is_charged_at_an_even_pace_across_the_two_days():
    # From 20:00 to 08:00 it needs 24 kWh, a third of them before midnight.
    people = community(members=[{"id": "ash", "assets": [CAR]}])
    stays = {"ash-ev": (Stay(-16, 32, 0.2, 0.8, False), Stay(80, 128, 0.2, 0.8, False))}
    kwh = planned(SHARING, outlook(people, stays=stays)).plan.schedule["ash-ev"] / 4
    assert (kwh[:32].sum(), kwh[32:80].sum(), kwh[80:].sum()) == (approx(16), 0, approx(8))


def test_the_fallback_can_be_announced():
    view = outlook(HOME)
    case = FLAT.case_for(view)
    said = FLAT.announce(view, Planned(case, FLAT.fallback(case, "no solver")))
    assert said.price == approx(np.full(96, 0.30))
    assert said.figures["declared_kwh"] == approx(48)


@pytest.mark.parametrize("rules", [SHARING, FLAT])
def test_the_operators_own_plant_is_refused(rules):
    with pytest.raises(InvalidSetting, match="is for the coupon market") as refusal:
        rules.check(community(supply=[{"id": "mill", "kind": "wind"}]))
    assert refusal.value.at == ("supply",)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"directrix": [1] * 23}, "has 23 values; give 24, 48 or 96"),
        ({"directrix": [0] * 24}, "must add up to more than 0"),
        ({"scoring_minutes": 20}, "a multiple of 15"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        DirectrixMarket.model_validate(settings)
