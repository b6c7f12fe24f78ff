import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from commonwatt.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import corrections
from commonwatt.operations.month_end import close_month, recomputed
from commonwatt.operations.review.items import held_items
from commonwatt_adapters.offline.reviewing import decide
from tests.bench import Bench

NOW = "2025-10-01 12:00"
PRICES = {"import_price": 0.30, "export_price": 0.05}


def close(bench, month):
    return close_month(
        Archive(bench.settings, bench.ledger), Month(2025, month), bench.clock.now(), by_hand=True
    )


def accept_held(bench):
    ids = [item.id for item in held_items(bench.ledger)]
    decide(bench.settings, bench.ledger, ids, "olga", accepted=True)


def again(bench, month):
    record = closed_month(bench.ledger, bench.settings, Month(2025, month))
    return recomputed(Archive(bench.settings, bench.ledger), record)


def test_fees_go_by_the_days_of_membership_and_the_tariff_of_each_day_and_tax_is_on_the_sum(tmp_path):
    tariffs = [
        PRICES | {"fixed_fees": {"Membership": 3}, "tax": 0.2},
        PRICES | {"from": "2025-06-21", "fixed_fees": {"Membership": 6, "Meter": 1.5}, "tax": 0.2},
    ]
    bench = Bench(
        tmp_path, NOW, tariff=tariffs, members=[{"id": "ash", "joined": "2025-06-11"}, {"id": "birch"}]
    )
    bench.meter("ash", "2025-06-12 00:00", import_kwh=10)
    bench.meter("birch", "2025-06-01 00:00", export_kwh=200, minutes=600)
    june = close(bench, 6)
    ash, birch = june.members.values()
    assert (ash.number, ash.fees) == ("2025-06-0001", {"Membership": 300, "Meter": 50})
    assert (ash.lines["fixed_fees"], ash.lines["tax"], ash.total, ash.saving) == (350, 130, 780, 0)
    assert (birch.number, birch.lines["tax"], birch.total) == ("2025-06-0002", 0, -1000 + 450)
    assert june.balanced and june.costs == {"grid_bill": -700, "fixed_fees": 800, "tax": 130}


def test_a_connection_passes_from_one_member_to_the_next_and_a_member_moves(tmp_path):
    members = [
        {"id": "ash", "meter": "flat-1", "moves": [{"from": "2025-06-11", "meter": "flat-2"}]},
        {"id": "birch", "meter": "flat-1", "joined": "2025-06-11"},
    ]
    bench = Bench(tmp_path, "2025-06-11 00:15", members=members)
    for meter, start, kwh in (
        ("1", "10 23:45", 1),
        ("1", "11 00:00", 2),
        ("2", "10 23:45", 4),
        ("2", "11 00:00", 8),
    ):
        bench.meter(f"flat-{meter}", f"2025-06-{start}", import_kwh=kwh)
    assert bench.totals("2025-06") == {"ash": 9 * 30, "birch": 2 * 30}
    members[1]["joined"] = "2025-06-10"
    with pytest.raises(ValidationError, match="'flat-1' a second time, while ash has it"):
        bench.restart(NOW, members=members)


def test_a_correction_is_billed_once_with_its_tax_even_to_someone_who_has_left(tmp_path):
    members = [{"id": "ash", "left": "2025-06-30"}, {"id": "birch"}]
    bench = Bench(tmp_path, NOW, members=members, tariff=PRICES | {"tax": 0.1})
    for month in (6, 7, 8, 9):
        bench.meter("birch", f"2025-{month:02}-02 00:00", import_kwh=1)
    bench.meter("ash", "2025-06-02 00:00", import_kwh=10)
    june = close(bench, 6)
    bench.meter("ash", "2025-06-02 00:00", import_kwh=20)
    accept_held(bench)
    july, august = close(bench, 7), close(bench, 8)
    assert (july.members["ash"].lines, july.members["ash"].corrections) == (
        {"correction": 330},
        {"2025-06": 330},
    )
    assert july.balanced and "ash" not in august.members
    bench.meter("ash", "2025-06-02 00:00", import_kwh=15)
    accept_held(bench)
    assert close(bench, 9).members["ash"].total == -165
    assert (again(bench, 6), again(bench, 7)) == (june, july)


def test_a_month_is_verified_without_the_registers_that_came_later(tmp_path):
    bench = Bench(tmp_path, NOW)

    def register(day, kwh):
        bench.hear("meter/ash", {"time": bench.iso(f"2025-{day} 00:00"), "import_total_kwh": kwh})

    register("03-03", 1000)
    register("09-29", 3100)
    june = close(bench, 6)
    register("05-01", 1100)
    register("07-10", 1800)
    register("09-20", 1900)
    bench.ledger.tidy(bench.instant(NOW), 0)
    bench.restart(NOW, tariff={"import_price": 9})
    assert june.members["ash"].figures["import_kwh"] == pytest.approx(300, abs=0.1)
    assert again(bench, 6) == june


def test_a_meter_that_comes_back_corrects_the_month_in_which_it_fell_silent(tmp_path):
    bench = Bench(tmp_path, NOW, members=[{"id": "ash"}])
    bench.hear(
        "meter/ash", [{"time": bench.iso(f"2025-06-{d} 00:00"), "import_total_kwh": d} for d in (20, 21)]
    )
    assert close(bench, 6).members["ash"].total == 30
    bench.hear("meter/ash", {"time": bench.iso("2025-08-10 00:00"), "import_total_kwh": 71})
    record = closed_month(bench.ledger, bench.settings, Month(2025, 6))
    assert corrections(Archive(bench.settings, bench.ledger), record, bench.clock.now()) == {"ash": 300}


def test_an_old_month_with_a_gap_is_not_settled_again_for_readings_that_cannot_change_it(
    tmp_path, monkeypatch
):
    bench = Bench(tmp_path, NOW, members=[{"id": "ash"}, {"id": "birch"}])
    for day in ("06-20", "07-01", "07-20"):
        bench.meter("ash", f"2025-{day} 00:00", import_kwh=1)
    close(bench, 6)
    record, archive = (
        closed_month(bench.ledger, bench.settings, Month(2025, 6)),
        Archive(bench.settings, bench.ledger),
    )
    assert record.meters_with_gaps == ("ash", "birch")
    monkeypatch.setattr("commonwatt.operations.corrections.settle_month", lambda *_: 1 / 0)
    bench.meter("ash", "2025-07-25 00:00", import_kwh=1)
    assert corrections(archive, record, bench.clock.now()) == {"ash": 0, "birch": 0}
    bench.meter("birch", "2025-07-25 00:00", import_kwh=1)  # Its first, which may end a gap.
    with pytest.raises(ZeroDivisionError):
        corrections(archive, record, bench.clock.now())


readings = st.tuples(st.sampled_from(["ash", "birch"]), st.integers(6, 8), st.integers(-20, 20))


@settings(max_examples=4)
@given(st.lists(st.lists(readings, max_size=3), min_size=3, max_size=3))
def test_the_statements_add_up_to_what_all_readings_would_have_given_in_time(tmp_path_factory, arrivals):
    tariff = PRICES | {"tax": 0.19, "fixed_fees": {"Membership": 1}}
    late, timely = (Bench(tmp_path_factory.mktemp("bench"), NOW, tariff=tariff) for _ in range(2))
    paid = []
    for month, some in zip((6, 7, 8), arrivals, strict=True):
        for member, about, kwh in [("ash", month, 1), *some]:
            for bench in (late, timely):
                bench.meter(member, f"2025-{about:02}-02 12:00", max(kwh, 0) / 3, max(-kwh, 0) / 3)
        paid.append(close(late, month))
    owed = [close(timely, month) for month in (6, 7, 8)]
    for member in ("ash", "birch"):
        assert sum(s.members[member].total for s in paid) == sum(s.members[member].total for s in owed)


def test_a_month_under_way_has_the_fees_of_its_days_so_far(tmp_path):
    bench = Bench(tmp_path, "2025-06-10 12:00", tariff=PRICES | {"fixed_fees": {"Membership": 3}})
    bench.meter("ash", "2025-06-02 00:00", import_kwh=1)
    assert bench.totals("2025-06") == {"ash": 30 + 100, "birch": 100}


def test_a_member_pays_the_tax_rate_of_their_own_days(tmp_path):
    tariffs = [PRICES | {"tax": 0.1}, PRICES | {"from": "2025-06-21", "tax": 0.2}]
    members = [{"id": "ash", "left": "2025-06-20"}, {"id": "birch", "joined": "2025-06-21"}]
    bench = Bench(tmp_path, NOW, tariff=tariffs, members=members)
    bench.meter("ash", "2025-06-20 12:00", import_kwh=10)
    bench.meter("birch", "2025-06-21 12:00", import_kwh=10)
    assert bench.totals("2025-06") == {"ash": 330, "birch": 360}


YEN = {"id": "elm", "timezone": "Europe/Vienna", "currency": "JPY"}


def test_tax_is_in_the_currencys_own_smallest_unit(tmp_path):
    bench = Bench(tmp_path, NOW, community=YEN, tariff={"import_price": 30, "tax": 0.1})
    bench.meter("ash", "2025-06-02 00:00", import_kwh=10)
    assert bench.totals("2025-06") == {"ash": 330, "birch": 0}
