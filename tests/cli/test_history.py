import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

from tests.bench import Bench
from tests.builders import description

HEADER = "time,member,import_kwh,export_kwh\n"
TWO_HOURS = """\
2025-06-30T22:00:00+02:00,ash,10,0
2025-06-30T23:00:00+02:00,ash,1,0
2025-06-30T22:00:00+02:00,birch,0,4
2025-06-30T23:00:00+02:00,birch,0,0
"""


def imported(run, rows, flags="", **outcome):
    Path("meters.csv").write_text(HEADER + rows)
    return run(f"import elm.yaml meters.csv {flags}", **outcome)


def ledger():
    with closing(sqlite3.connect("var/ledger.sqlite")) as connection:
        return list(connection.iterdump())


def june(run, flags=""):
    return json.loads(run(f"settle elm.yaml --month 2025-06 --json {flags}"))


def test_importing_a_file_twice_changes_nothing(run):
    assert "Stored 4 readings" in imported(run, TWO_HOURS)
    before = ledger()
    assert "Stored 0 readings" in imported(run, TWO_HOURS) and ledger() == before


def test_export_gives_measured_quarter_hours_that_can_be_imported_again(run):
    imported(run, TWO_HOURS)
    first = run("export elm.yaml readings")
    assert first.splitlines()[:2] == [
        "meter,start,minutes,import_kwh,export_kwh,quality",
        "ash,2025-06-30T22:00:00+02:00,15,2.5,0,measured",
    ]
    Path("var").rename("old")
    Path("again.csv").write_text(first)
    run("import elm.yaml again.csv")
    assert run("export elm.yaml readings") == first


def test_stamps_can_end_their_intervals(run):
    imported(run, TWO_HOURS, "--stamps end --member birch")
    assert run("export elm.yaml readings").splitlines()[1].startswith("birch,2025-06-30T21:00:00+02:00")


def test_a_file_with_one_fault_changes_nothing(run):
    said = imported(run, TWO_HOURS + "2025-06-30T22:00:00+02:00,birchh,1,0\n", fails=True)
    assert "meters.csv, line 6" in said and "is it birch?" in said
    assert run("export elm.yaml readings").count("\n") == 1 and not Path("var").exists()


def test_a_closed_month_keeps_its_totals_and_shows_later_data_as_a_correction(run):
    imported(run, TWO_HOURS)
    preview, final = june(run), june(run, "--final")
    assert (preview["final"], final["final"], final["grid_bill"]) == (False, True, "2.10")
    imported(run, TWO_HOURS.replace("ash,1,", "ash,2,"))
    ash = june(run, "--final")["members"]["ash"]
    assert (ash["total"], ash["correction"]) == (preview["members"]["ash"]["total"], "0.30")
    assert "Added since" in run("settle elm.yaml --month 2025-06")


def test_a_month_with_no_readings_is_not_billed_as_zero(run):
    assert "no readings" in run("settle elm.yaml --month 2025-06 --final", fails=True)


def test_rejected_messages_can_be_read_and_are_no_formulas(run):
    Bench(Path("var"), "2025-06-04 12:00").hear("meter/ash", b"=1+1\x1b[2J\xff")
    (row,) = csv.DictReader(run("export elm.yaml rejected").splitlines())
    assert row["payload"] == r"'=1+1\x1b[2J\xff" and "not UTF-8" in row["reason"]


def test_replay_refuses_days_that_the_file_lacks(run):
    Path("meters.csv").write_text(HEADER + TWO_HOURS)
    assert "no readings on 2025-07-02" in run(
        "replay elm.yaml meters.csv --from 2025-06-30 --to 2025-07-02", fails=True
    )
    assert "before --from" in run("replay elm.yaml meters.csv --from 2025-06-30 --to 2025-06-29", fails=True)


def test_a_replay_with_nothing_to_steer_bills_what_settle_does(run):
    imported(run, TWO_HOURS)
    replayed = json.loads(run("replay elm.yaml meters.csv --from 2025-06-30 --to 2025-06-30 --json"))
    assert replayed["members"] == {
        name: {"total": bill["total"]} for name, bill in june(run)["members"].items()
    }


def test_a_file_overrules_registers_even_where_it_repeats_the_gateways_intervals(run):
    bench = Bench(Path("var"), "2025-07-01 12:00")
    bench.meter("ash", "2025-06-30 22:00", import_kwh=10, minutes=60)
    bench.hear(
        "meter/ash", [{"time": bench.iso(f"2025-06-30 {h}:00"), "import_total_kwh": h} for h in (22, 23)]
    )
    imported(run, TWO_HOURS)
    assert june(run)["members"]["ash"]["import_kwh"] == 11 and "Stored 0" in imported(run, TWO_HOURS)


def test_a_file_for_each_direction_gives_both_and_neither_is_stored_twice(run):
    for direction, kwh in (("import", 2), ("export", 1)):
        rows = "".join(f"2025-06-30T{hour}:00:00+02:00,{kwh}\n" for hour in (20, 21))
        Path(f"{direction}.csv").write_text(f"time,{direction}_kwh\n{rows}")
        assert "Stored 2" in run(f"import elm.yaml {direction}.csv --member ash --stamps start")
    assert "Stored 0" in run("import elm.yaml import.csv --member ash --stamps start")
    assert run("export elm.yaml readings").splitlines()[1].endswith(",0.5,0.25,measured")


def test_a_forecast_file_is_stored_for_its_asset(run):
    members = [{"id": "ash", "assets": [{"kind": "pv"}]}]
    Path("elm.yaml").write_text(json.dumps(description(mechanism={"kind": "sharing"}, members=members)))
    period = {"period_end": "2025-06-30T10:30:00Z", "period": "PT30M", "pv_estimate": 2.5}
    Path("sun.json").write_text(json.dumps({"forecasts": [period]}))
    run("import elm.yaml sun.json --member ash-pv")
    bench = Bench(Path("var"), "2025-07-01 12:00", members=members)
    assert bench.facts("2025-06-30").received_kw["ash-pv"][48:50].tolist() == [2.5, 2.5]


def test_a_hole_in_the_file_of_one_direction_is_a_gap_though_the_other_covers_it(run):
    for direction, hours in (("import", (18, 19, 21, 22)), ("export", range(18, 23))):
        rows = "".join(f"2025-06-30T{hour}:00:00+02:00,2\n" for hour in hours)
        Path("one.csv").write_text(f"time,{direction}_kwh\n{rows}")
        run("import elm.yaml one.csv --member ash --stamps start")
    ash = june(run)["members"]["ash"]
    assert (ash["import_kwh"], ash["export_kwh"], ash["estimated_slots"]) == (10, 10, 4)


def test_a_single_corrected_row_lasts_as_long_as_the_one_it_replaces(run):
    one_row = "2025-06-30T22:00:00+02:00,ash,20,0\n"
    assert "--minutes" in imported(run, one_row, fails=True)
    imported(run, TWO_HOURS)
    assert "60 minutes, as in the ledger" in imported(run, one_row)
    assert june(run)["members"]["ash"]["import_kwh"] == 21


def test_a_member_with_several_points_is_imported_reported_and_exported_by_point(run):
    ash = {"id": "ash", "metering_points": ["house", {"id": "shop", "from": "2025-06-30"}]}
    Path("elm.yaml").write_text(json.dumps(description(mechanism={"kind": "sharing"}, members=[ash])))
    hours = "2025-06-{0}T22:00:00+02:00,{1},{2},0\n2025-06-{0}T23:00:00+02:00,{1},{2},0\n".format
    asked = imported(run, hours(30, "ash", 9), "--member ash", fails=True)
    assert "ash has the metering points house, shop on 2025-06-30; which point" in asked
    imported(run, hours(29, "ash", 1))
    imported(run, hours(30, "house", 2) + hours(30, "shop", 4), "--member ash")
    assert june(run)["members"]["ash"]["import_kwh"] == 14
    exported = csv.DictReader(run("export elm.yaml readings").splitlines())
    found = {(row["meter"], float(row["import_kwh"])) for row in exported}
    assert found == {("house", 0.25), ("house", 0.5), ("shop", 1)}
    report = json.loads(run("meters elm.yaml --month 2025-06 --json"))["meters"]["ash"]
    assert [(p["meter"], p["measured_slots"]) for p in report["metering_points"]] == [
        ("house", 16),
        ("shop", 8),
    ]
