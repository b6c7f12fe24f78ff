from pytest import approx

from tests.optimisation.commitment.cases import plan


def run(prices, **changes):
    store = {
        "id": "store",
        "capacity_kwh": 40,
        "charge_kw": 50,
        "discharge_kw": 50,
        "charge_efficiency": 0.8,
        "discharge_efficiency": 1,
    }
    return plan(max_response=0, storage=[store | changes], grid={"import_price": prices})


def test_a_store_fills_when_power_is_cheap_and_ends_as_it_began():
    found = run([0.1, 0.5, 0.2, 0.21])
    assert found.storage_kw["store"] == approx([25, -40, 25, 0])
    assert found.objective == approx(101 + 2.5 - 20 + 5)


def test_wear_keeps_a_store_from_a_small_gain():
    assert run([0.1, 0.2, 0.2, 0.2], wear_cost_per_kwh=0.08).storage_kw["store"] == approx([0] * 4)


def test_a_store_that_is_paid_to_waste_energy_goes_one_way_at_a_time():
    found = run(-1, initial_soc=0)
    assert found.storage_kw["store"] == approx([50, -40, 50, -40])
    assert (found.status, found.objective) == ("optimal", approx(-420))


def test_a_final_charge_out_of_reach_is_named():
    found = run(0.2, charge_kw=5, final_soc=1)
    assert [str(shortfall) for shortfall in found.shortfalls] == ["store misses final_soc by 4 kWh in slot 3"]
