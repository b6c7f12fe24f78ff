from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

from commonwatt.calendar import Month
from commonwatt.metering.readings import readings
from commonwatt.operations.archive import Archive
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import corrections
from commonwatt.operations.month_end import recomputed
from commonwatt.operations.records import HoldDecided, MonthCorrected, ReadingsStored, SessionReceived
from commonwatt.operations.review.holds import still_held
from commonwatt.operations.review.items import Item, verdicts
from commonwatt.rules import Rules
from commonwatt.schema import Refused
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline import reviewing
from tests.ledger.conftest import place, server  # noqa: F401
from tests.operations.review.flats import HANDOVER, Flats

JUNE = "2025-06-01", "2025-07-01"


def items(bench):
    return reviewing.waiting(bench.settings, bench.ledger).items


def effect(bench, item):
    return next(reviewing.effects(bench.settings, bench.ledger, [item], bench.clock.now()))


def money(bench, item):
    return {(str(each.month), each.is_closed): each.amounts for each in effect(bench, item).months}


def decide(bench, *items, accepted=True, by="olga"):
    return reviewing.decide(bench.settings, bench.ledger, [item.id for item in items], by, accepted=accepted)


def corrected(bench):
    archive, june = (
        Archive(bench.settings, bench.ledger),
        closed_month(bench.ledger, bench.settings, Month(2025, 6)),
    )
    assert recomputed(archive, june) == june.statement
    return corrections(archive, june, bench.clock.now())


def test_a_rewritten_month_is_corrected_on_its_own_terms_only_once_that_is_accepted(flat):
    flat.file("flat", "2025-06-01", [1] * 720)
    assert flat.close("2025-06").billed == 21600
    flat.restart("2025-07-11 12:00", members=HANDOVER[1:], tariff={"import_price": 9})
    for half in ("01", "16"):
        flat.send("flat", f"2025-06-{half}", [10] * 360)
    (item,) = items(flat)
    found = effect(flat, item)
    assert (item.count, found.members, found.kwh[:, 0].tolist()) == (720, ["ash"], [720, 7200])
    assert money(flat, item) == {("2025-06", True): {"ash": 194400}} and corrected(flat) == {"ash": 0}
    before = flat.ledger.newest()
    decide(flat, item)
    flat.tick("2025-07-11 12:15")
    assert corrected(flat) == flat.records(MonthCorrected)[0].corrections == {"ash": 194400}
    assert (items(flat), len(still_held(flat.ledger.as_of(before)))) == ([], 2)
    ((same, decision),) = verdicts(flat.settings, flat.ledger)
    assert (same.id, decision.record.by, decision.known_at) == (
        item.id,
        "olga",
        flat.instant("2025-07-11 12:00"),
    )


def test_what_was_refused_changes_nothing_and_does_not_come_up_again(flat):
    flat.send("flat", "2025-06-01", [10] * 24)
    (item,) = items(flat)
    decide(flat, item, accepted=False)
    flat.restart("2025-07-12 12:00", members=HANDOVER)
    flat.send("flat", "2025-06-01", [10] * 24)
    assert (items(flat), flat.kwh("flat", *JUNE)) == ([], 0)
    with pytest.raises(Refused, match="refused by olga on 2025-07-10, which is final"):
        decide(flat, item)


def test_what_was_accepted_may_come_again_and_is_the_new_baseline(home):
    home.send("ash", "2025-06-01", [1] * 24)
    home.send("ash", "2025-06-01", [3] * 24)
    decide(home, *items(home))
    home.send("ash", "2025-06-01", [3] * 23 + [4])
    assert (items(home), home.kwh("ash", *JUNE)) == ([], 73)
    for hour in range(23):
        home.send("ash", f"2025-06-01 {hour:02}:00", [1])
    assert home.kwh("ash", *JUNE) == 69


def test_what_arrives_after_the_list_was_seen_is_not_accepted_with_it(flat):
    flat.send("flat", "2025-06-01", [1])
    (seen,) = items(flat)
    flat.send("flat", "2025-06-01 01:00", [99])
    assert [item.count for item in items(flat)] == [2]
    decide(flat, seen)
    assert (flat.kwh("flat", *JUNE), [item.count for item in items(flat)]) == (1, [1])


def test_an_accepted_register_bridges_the_handover(flat):
    flat.at("2025-06-21")
    flat.count("flat", "2025-06-20", [100, 110], minutes=1440)
    flat.at("2025-07-12")
    flat.count("flat", "2025-07-11", [310, 320], minutes=1440)
    (item,) = items(flat)
    assert money(flat, item) == {("2025-06", False): {"ash": 3000}, ("2025-07", False): {"birch": 3000}}
    decide(flat, item)
    assert (flat.totals("2025-06"), flat.totals("2025-07")) == ({"ash": 3300}, {"birch": 3300})


def test_an_accepted_session_is_stored(tmp_path):
    car = {"id": "car", "kind": "ev", "capacity_kwh": 50, "charge_kw": 11}
    flat = Flats(tmp_path, "2025-07-10", members=[HANDOVER[0], HANDOVER[1] | {"assets": [car]}])
    flat.hear("session/car", {"arrival": flat.iso("2025-06-20"), "departure": flat.iso("2025-06-21")})
    (item,) = items(flat)
    assert (item.kind, money(flat, item), flat.records(SessionReceived)) == ("session", {}, [])
    decide(flat, item)
    assert [each.start for each in flat.records(SessionReceived)] == [flat.instant("2025-06-20")]


@pytest.mark.parametrize(("minutes", "leap"), [(1440, 3000), (15, 3000)])
def test_a_leap_is_billed_once_the_operator_says_that_it_was_real(home, minutes, leap):
    steps = np.arange(30 * 1440 // minutes + 1)
    counts = 1200 + steps * minutes / 144 + leap * (steps > 14 * 1440 // minutes)
    home.count("ash", "2025-06-01", counts.tolist(), minutes)
    assert home.close("2025-06").billed == 9000
    (item,) = items(home)
    assert (item.id, money(home, item)) == ("ash@2025-06-15", {("2025-06", True): {"ash": 30 * leap}})
    decide(home, item)
    assert (corrected(home)["ash"], items(home)) == (30 * leap, [])
    assert not isinstance(decide(home, item)[0], Item)


def test_a_refused_leap_stays_a_gap_and_one_that_the_release_billed_is_not_asked_about(home):
    for meter in ("ash", "birch"):
        home.count(meter, "2025-06-01", [1200 + 10 * n + 3000 * (n > 14) for n in range(31)], 1440)
    decide(home, items(home)[0], accepted=False)
    assert ([item.name for item in items(home)], home.totals("2025-06")["ash"]) == (["birch"], 9000)
    today, home.settings = home.settings, home.settings.under(Rules.FIRST)
    assert home.close("2025-06").billed == 2 * 99000
    home.settings = today
    assert items(home) == []


@pytest.mark.parametrize("seed", range(2))
def test_the_effect_that_is_listed_is_what_accepting_does_to_every_bill(home, seed):
    random, months = np.random.default_rng(seed), ("2025-06", "2025-07")
    home.send("birch", "2025-06-20", random.uniform(0, 2, 24 * 14).tolist(), key="export_kwh")
    for kwh in (random.uniform(0, 2, 24 * 12), random.uniform(0, 3, 24 * (11 - seed))):
        if seed % 2:
            home.count("ash", "2025-06-20", kwh.cumsum().tolist())
        else:
            home.send("ash", "2025-06-20", kwh.tolist())
    (item,) = items(home)
    listed, before = money(home, item), [home.totals(month) for month in months]
    decide(home, item)
    assert listed["2025-06", False]["birch"]
    for month, old in zip(months, before, strict=True):
        changes = {
            name: total - old[name] for name, total in home.totals(month).items() if total != old[name]
        }
        assert changes == listed.get((month, False), {})


def test_of_verdicts_at_the_same_time_one_holds(flat, place, monkeypatch):  # noqa: F811
    with SqlLedger(place, flat.clock) as flat.ledger:
        flat.restart("2025-07-10 12:00", members=HANDOVER)
        flat.ledger.store({"flat": readings(flat.instant("2025-06-01"), 3600, 10**6, 0)})
        flat.send("flat", "2025-06-01", [10])
        (item,), together, entries_for = items(flat), Barrier(3), reviewing.entries_for
        assert money(flat, item) == {("2025-06", False): {"ash": 270}}

        def at_once(*given, **named):
            together.wait(30)
            return entries_for(*given, **named)

        def verdict(accepted):
            with SqlLedger(place, flat.clock) as own:
                try:
                    return reviewing.decide(flat.settings, own, [item.id], "olga", accepted=accepted)[0]
                except Refused:
                    return None

        monkeypatch.setattr(reviewing, "entries_for", at_once)
        with ThreadPoolExecutor(3) as pool:
            found = list(pool.map(verdict, [True, True, False]))
        (decision,) = flat.records(HoldDecided)
        assert sum(isinstance(each, Item) for each in found) == 1
        assert len(flat.records(ReadingsStored)) == 1 + decision.accepted
        assert flat.kwh("flat", *JUNE) == (10 if decision.accepted else 1)
