import pickle
import threading
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.bulk.quarter_hours import regular_slots
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import joined, readings
from commonwatt.operations.energy.runs import read_energy
from commonwatt.operations.records import Learned, Missed, ReadingsStored
from commonwatt.schema import Refused
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger import reading_rows
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.message_rows import RawMessage
from commonwatt_adapters.ledger.tables import metadata

DAY = 86400
MIDNIGHT = 20_000 * DAY


@pytest.fixture
def ledger(place):
    with SqlLedger(place, SimulatedClock(MIDNIGHT)) as opened:
        yield opened


def day_of(ledger, start=MIDNIGHT):
    return quarter_hours(ledger.readings(["ash"], start, start + DAY), start, start + DAY).import_mwh[0]


def test_the_migrations_make_the_tables_that_the_code_uses(place):
    with closing(Database(place)) as database, database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_newer_format_is_refused(place):
    with closing(Database(place)) as database, database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '99'")
    with pytest.raises(Refused, match="has format 99"):
        Database(place)


def test_a_file_that_is_no_ledger_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "ledger.sqlite").write_text("my notes " * 100)
    with pytest.raises(Refused, match="cannot be opened"):
        Database(path)
    assert path.read_text() == "my notes " * 100


def test_what_may_be_there_once_is_refused_a_second_time_with_all_that_came_with_it(ledger):
    lesson = Learned(start=0, end=9, market="coupon", lesson={"state": {}, "curves": {}})
    assert ledger.append(lesson)
    assert not ledger.append(Missed(job="dispatch", start=0, end=9), lesson)
    assert ledger.find(Missed) == [] and len(ledger.find(Learned)) == 1


def test_packing_keeps_every_reading_and_their_order(ledger):
    for mwh in (5, 8, 5, 7):
        ledger.store({"ash": readings([MIDNIGHT, MIDNIGHT + 900], 900, mwh, 0)})
    before = ledger.readings(["ash"], MIDNIGHT, MIDNIGHT + DAY)["ash"]
    ledger.tidy(MIDNIGHT + DAY, 0)
    assert ledger.readings(["ash"], MIDNIGHT, MIDNIGHT + DAY)["ash"].tobytes() == before.tobytes()
    ledger.store({"ash": readings(MIDNIGHT, 900, 1, 0)})
    assert day_of(ledger)[:3].tolist() == [1, 7, 0]


@pytest.mark.parametrize("meanwhile", ["a correction", "another packing"])
def test_what_happens_while_a_day_is_being_packed_is_neither_lost_nor_doubled(ledger, monkeypatch, meanwhile):
    def interrupted(rows):
        monkeypatch.undo()
        if meanwhile == "a correction":
            ledger.store({"ash": readings(MIDNIGHT, 900, 9, 0)})
        else:
            ledger.tidy(MIDNIGHT + DAY, 0)
        return reading_rows._in_order(rows)

    ledger.store({"ash": readings([MIDNIGHT, MIDNIGHT + 900], 900, 5, 0)})
    monkeypatch.setattr(reading_rows, "_in_order", interrupted)
    ledger.tidy(MIDNIGHT + DAY, 0)
    stored = ledger.readings(["ash"], MIDNIGHT, MIDNIGHT + DAY)["ash"]["import_mwh"].tolist()
    assert stored == ([5, 5, 9] if meanwhile == "a correction" else [5, 5])
    assert day_of(ledger)[:2].tolist() == [stored[-1], 5]


def test_an_extract_of_packed_and_loose_rows_is_read_without_its_ledger(ledger):
    ledger.store({"ash": readings(MIDNIGHT, 900, 5, 0), 'é"': readings(MIDNIGHT, 0, 10)}, packed=True)
    ledger.store({"ash": readings(MIDNIGHT + 900, 900, 6, 0), 'é"': readings(MIDNIGHT + 1800, 0, 14)})
    extract = ledger.extract(['é"', "unknown", "ash"], Window(MIDNIGHT, MIDNIGHT + 1800))
    assert regular_slots(pickle.loads(pickle.dumps(extract))).slots.mwh[0].tolist() == [
        [2, 2],
        [0, 0],
        [5, 6],
    ]


def test_a_day_between_two_distant_registers_gets_its_part(ledger):
    for day, count in ((-200, 96), (-100, 960), (100, 960 + 200 * 96), (300, 10**9)):
        ledger.store({"ash": readings(MIDNIGHT + day * DAY, 0, count)})
    assert day_of(ledger).tolist() == [1] * 96


def test_a_day_inside_a_reading_of_a_month_gets_its_part(ledger):
    ledger.store({"ash": readings(MIDNIGHT - 20 * DAY, 30 * DAY, 30 * 96, 0)})
    assert day_of(ledger).tolist() == [1] * 96


def test_raw_messages_are_forgotten_and_their_readings_are_not(ledger):
    raw = [RawMessage(at, "topic", b"?", rejected="bad") for at in (MIDNIGHT - 1, MIDNIGHT)]
    ledger.store({"ash": readings(MIDNIGHT - DAY, 900, 3, 0)}, raw=raw)
    ledger.tidy(MIDNIGHT, MIDNIGHT)
    assert ledger.rejected_messages() == raw[1:] and day_of(ledger, MIDNIGHT - DAY).sum() == 3


def test_a_nul_in_a_message_and_an_instant_beyond_32_bits_are_stored(ledger):
    late = 2**32 // DAY * DAY + DAY
    raw = RawMessage(late, "to\0pic", b"\0\xff", rejected="a \0 is no number")
    ledger.store(
        {"ash": readings(late, 900, 3, 0)}, [Missed(job="dispatch", start=late, end=late + 1)], [raw]
    )
    (found,) = ledger.rejected_messages()
    assert (found.received_at, type(found.payload), found.payload) == (late, bytes, raw.payload)
    assert found.rejected.endswith(" is no number") and ledger.count_rejected(late) == 1
    assert day_of(ledger, late).sum() == 3 and ledger.heard_since(["ash", "\0"], late) == {"ash"}
    assert ledger.latest(Missed, late, late + 1).id == ledger.latest_id(Missed) == 1


def test_a_follower_misses_no_entry_of_several_writers(ledger, place):
    def write():
        with SqlLedger(place, SimulatedClock(0), durable=False) as own:
            for _ in range(30):
                own.store({"ash": readings(MIDNIGHT, 900, 1, 0)})

    writers, seen = [threading.Thread(target=write) for _ in range(3)], [0]
    for writer in writers:
        writer.start()
    is_last = False
    while not is_last:
        is_last = not any(writer.is_alive() for writer in writers)
        seen += [entry.id for entry in ledger.since(seen[-1], [ReadingsStored], 100)]
    assert seen == list(range(91))


def test_a_correction_across_midnight_holds_over_what_came_before_it_in_the_same_batch(ledger):
    """An hour is corrected as a part of two, and then its first half once more."""
    hour, both, half = (MIDNIGHT, 3600, 40, 0), (MIDNIGHT - 3600, 7200, 16, 0), (MIDNIGHT, 1800, 14, 0)
    ledger.store({"birch": readings(*hour), "ash": joined([readings(*each) for each in (hour, both, half)])})
    for _ in ("loose", "packed"):
        energy = read_energy(ledger, ["birch", "ash"], MIDNIGHT, MIDNIGHT + 3600)
        assert energy.import_mwh.tolist() == [[10, 10, 10, 10], [7, 7, 2, 2]]
        ledger.tidy(MIDNIGHT + DAY, 0)


@pytest.mark.parametrize("packed", [False, True])
def test_only_energy_counts_as_a_meter_reporting(ledger, packed):
    noon = MIDNIGHT + DAY // 2
    earlier = {"mixed": readings(noon + 60, 0, 5), "stale": readings(noon - 60, 0, 5)}
    ledger.store(earlier | {"intervals": readings(noon, 900, 7), "counts": readings(noon, 0, 9)})
    ledger.store({meter: readings(noon + 120, 0, power_kw=2) for meter in ("mixed", "stale", "power")})
    if packed:
        ledger.tidy(MIDNIGHT + DAY, 0)
    meters = ["intervals", "counts", "mixed", "stale", "power", "never"]
    assert ledger.heard_since(meters, noon) == {*meters} - {"never"}
    assert ledger.counted_since(meters, noon) == {"intervals", "counts", "mixed"}
    assert ledger.counted_since(meters, noon + DAY) == set()
