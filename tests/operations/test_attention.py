"""What the first page and `status` ask the operator to see to."""

import json
from pathlib import Path

import pytest

from commonwatt.calendar import Month
from commonwatt.in_force import fixed
from commonwatt.operations.archive import Archive
from commonwatt.operations.month_end import close_month
from commonwatt_adapters.cli import status
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.offline.reviewing import decide
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.overview import Health, overview
from tests.builders import description
from tests.operations.review.flats import HANDOVER, Flats

WELL = Health(status="ok", messages_stored=0, messages_rejected=0, jobs_failed=0, influx="off")
NOON = "2025-07-10 12:00"


def looked_at(bench):
    return overview(
        Board(fixed(Config.model_validate(bench.settings.terms())), bench.ledger, bench.clock), WELL
    )


def concerns(bench):
    return {concern.kind: concern.text for concern in looked_at(bench).attention}


def test_a_member_who_was_never_heard_or_sends_only_power_is_not_counted_as_reporting(tmp_path):
    bench = Flats(tmp_path, NOON)
    bench.send("ash", "2025-07-10 11:00", [1])
    bench.hear("meter/birch", {"time": bench.iso(NOON), "power_kw": 2})
    bench.tick(NOON)
    bench.restart(NOON, members=[{"id": name} for name in ("ash", "birch", "cedar")])
    bench.tick(NOON)
    heard = next(figure for figure in looked_at(bench).figures if figure.name == "Members heard from")
    assert (heard.value, heard.unit) == ("1", "of 3")
    assert concerns(bench)["silent"] == "2 meters are silent: birch, cedar."


def test_what_is_held_is_told_in_the_status_and_at_the_close_and_holds_no_month_up(tmp_path):
    bench, warnings = Flats(tmp_path, NOON, members=HANDOVER), []
    bench.file("flat", "2025-06-30 00:00", [1] * 24)
    assert "review" not in concerns(bench)
    bench.send("flat", "2025-06-30 00:00", [10] * 24)
    assert "Data of flat is held for review" in concerns(bench)["review"]
    archive = Archive(bench.settings, bench.ledger)
    assert close_month(archive, Month(2025, 6), bench.clock.now(), warn=warnings.append).billed == 24 * 30
    assert ["Data of flat in 2025-06 is held for review" in warning for warning in warnings] == [True]


def test_a_leap_of_this_month_is_told(tmp_path):
    bench = Flats(tmp_path, NOON, members=[{"id": "ash"}])
    counts = [100 + 0.4 * hour + 300 * (hour > 500) for hour in range(24 * 21 + 13)]
    bench.count("ash", "2025-06-19 00:00", counts)
    bench.tick(NOON)
    assert "Data of ash is held for review" in concerns(bench)["review"]


@pytest.mark.parametrize("is_closed", [False, True])
def test_a_leap_of_last_month_is_told_until_it_is_decided(tmp_path, is_closed):
    bench = Flats(tmp_path, "2025-07-01 00:01", members=[{"id": "ash", "joined": "2025-06-28"}])
    bench.count("ash", "2025-06-01", [100 + 10 * day + 3000 * (day == 30) for day in range(31)], 1440)
    if is_closed:
        bench.close("2025-06")
    assert "Data of ash is held for review" in concerns(bench)["review"]
    decide(bench.settings, bench.ledger, ["ash@2025-06-30"], "olga", accepted=False)
    assert "review" not in concerns(bench)


def test_a_bounded_forecast_is_told_once(tmp_path):
    bench = Flats(tmp_path, NOON, mechanism={"kind": "dynamic_nem"})
    bench.series("forecast/birch", "2025-07-10 00:00", [-50] * 24)
    bench.tick(NOON)
    (told,) = (concern.text for concern in looked_at(bench).attention if concern.kind == "bounded")
    assert "birch" in told and "forecast" in told


def test_a_month_that_the_service_leaves_open_is_told_with_the_reason(tmp_path):
    tariff = {"import_price": {"price": 0.25, "feed": True}}
    bench = Flats(
        tmp_path, "2025-06-30 23:00", tariff=tariff, members=[{"id": "ash", "joined": "2025-06-30"}]
    )
    bench.send("ash", "2025-06-30 22:00", [1])
    bench.tick("2025-07-05 00:00")
    said = concerns(bench)
    assert "June 2025 is not closed yet: No price has come for" in said["month"]
    assert said["plan"].startswith("Today's plan rests on a fallback. No price has come for 24 h")


@pytest.mark.parametrize("flags", ["", "--json"])
def test_status_fails_only_when_it_is_asked_to_check_and_something_is_wrong(run, monkeypatch, flags):
    future = description(mechanism={"kind": "sharing"}, members=[{"id": "ash", "joined": "2999-01-01"}])
    Path("elm.yaml").write_text(json.dumps(future))
    assert "not running" in run(f"status elm.yaml {flags}")
    assert run(f"status elm.yaml --check {flags}", fails=True) == "1"
    monkeypatch.setattr(status, "running_service", lambda _: WELL)
    assert "not running" not in run(f"status elm.yaml --check {flags}")
