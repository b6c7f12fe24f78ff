import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.bench import Bench


@pytest.fixture
def bench(run):
    bench = Bench(Path("var"), "2025-07-01 12:00")
    for hour, kwh in ((20, 1), (22, 3)):
        bench.meter("ash", f"2025-06-30 {hour}:00", import_kwh=kwh, minutes=60)
    return bench


def test_a_closed_month_is_verified_whatever_came_later(run, bench):
    assert "2025-06 is not closed" in run("verify elm.yaml --month 2025-06", fails=True)
    run("settle elm.yaml --month 2025-06 --final")
    bench.meter("ash", "2025-06-30 21:00", import_kwh=9, minutes=60)
    assert "2 bills of 1.80 EUR" in " ".join(run("verify elm.yaml --month 2025-06").split())
    assert json.loads(run("verify elm.yaml --month 2025-06 --json"))["verified"]


def test_a_ledger_that_has_lost_a_reading_fails_by_member_and_line(run, bench):
    run("settle elm.yaml --month 2025-06 --final")
    with closing(sqlite3.connect("var/ledger.sqlite")) as connection, connection:
        connection.execute("DELETE FROM readings WHERE id = (SELECT max(id) FROM readings)")
    assert "ash: energy was billed as 1.80, and is now 0.30" in run(
        "verify elm.yaml --month 2025-06", fails=True
    )


def test_the_report_lists_silent_meters_and_the_estimated_share(run, bench):
    assert "Silent at the end: birch." in run("meters elm.yaml --month 2025-06")
    ash = json.loads(run("meters elm.yaml --month 2025-06 --json"))["meters"]["ash"]
    assert (ash["silent"], ash["estimated_slots"], ash["estimated_share"]) == (False, 4, 0.333333)
    assert run("export elm.yaml readings").count(",estimated") == 4
