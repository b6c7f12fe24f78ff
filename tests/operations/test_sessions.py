import numpy as np
import pytest

from commonwatt.assets.ev.stays import Visit, stays_on
from commonwatt.calendar import DAY_SECONDS
from commonwatt.operations.archive import Archive
from commonwatt.operations.records import Dispatched, SessionReceived
from commonwatt.rules import Rules
from commonwatt_adapters.outputs.mqtt.outgoing import announce
from tests.bench import Bench

CAR = {"kind": "ev", "capacity_kwh": 50, "charge_kw": 11, "arrival": "18:00", "departure": "07:00"}
MEMBERS = [{"id": "ash", "assets": [CAR]}, {"id": "birch"}]


def session(bench, arrival, departure):
    bench.hear("session/ash-ev", {"arrival": bench.iso(arrival), "departure": bench.iso(departure)})


@pytest.mark.parametrize(("day", "as_released"), [("06-06", []), ("06-20", [True]), ("07-03", [True])])
def test_a_corrected_slip_in_the_date_leaves_later_nights_to_the_habit(tmp_path, day, as_released):
    bench = Bench(tmp_path, "2025-06-04 18:00", members=MEMBERS)
    session(bench, "2025-06-04 18:00", "2025-07-05 07:00")
    session(bench, "2025-06-04 18:00", "2025-06-05 07:00")
    facts = bench.facts(f"2025-{day} 12:00")
    found = [(s.arrival_slot, s.departure_slot, s.reported) for s in facts.stays["ash-ev"]]
    assert found == [(-24, 28, False), (72, 124, False)]
    first = Archive(bench.settings.under(Rules.FIRST), bench.ledger).facts(facts.day)
    assert [stay.reported for stay in first.stays["ash-ev"]] == as_released


@pytest.mark.parametrize("seed", range(5))
def test_a_days_stays_are_those_that_all_sessions_ever_sent_would_give(tmp_path, seed):
    bench, random = Bench(tmp_path, "2025-06-04 18:00", members=MEMBERS), np.random.default_rng(seed)
    now, calendar = int(bench.clock.now()), bench.settings.calendar
    arrivals = now + random.integers(0, 100 * DAY_SECONDS, 20)
    lengths = random.choice([3600, DAY_SECONDS, 20 * DAY_SECONDS, 50 * DAY_SECONDS], 20)
    visits = [Visit(int(start), int(start + length)) for start, length in zip(arrivals, lengths, strict=True)]
    for visit in visits:
        said = {"asset": "ash-ev", "soc": None, "target_soc": None}
        bench.ledger.append(SessionReceived(start=visit.arrival, end=visit.departure, **said))
    archive = Archive(bench.settings, bench.ledger)
    for day in (calendar.day_at(now + n * DAY_SECONDS) for n in range(0, 120, 7)):
        expected = stays_on(day, bench.settings.by_id["ash-ev"], visits, calendar)
        assert archive.facts(day).stays["ash-ev"] == expected


@pytest.mark.parametrize(
    ("kind", "solver_fails"),
    [("sharing", False), ("sharing", True), ("directrix", False), ("shared_storage", False)],
)
def test_a_car_gets_an_order_only_during_a_stay(tmp_path, monkeypatch, kind, solver_fails):
    if solver_fails:
        monkeypatch.setattr("commonwatt.optimisation.schedule.rolling.Rolling.solve", lambda *_: 1 / 0)
    mechanism = {"kind": kind} | ({"directrix": [1] * 24} if kind == "directrix" else {})
    timetable = {"plan_at": "23:00"}
    bench = Bench(tmp_path, "2025-06-04 17:45", members=MEMBERS, mechanism=mechanism, timetable=timetable)
    session(bench, "2025-06-04 18:00", "2025-06-04 18:15")
    bench.run("2025-06-04 17:45", "2025-06-04 18:15")
    said = [dict(announce(slot, bench.settings))["member/ash/setpoint"] for slot in bench.records(Dispatched)]
    assert [each["assets"] for each in said] == [{}, {"ash-ev": {"power_kw": 11, "change_kw": 11}}, {}]
    assert all(np.isfinite(each["power_kw"]) for each in said)
