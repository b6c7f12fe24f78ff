"""A market with `kind`, `lines` and `settle` alone, installed by a real entry point."""

import json
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from commonwatt.calendar import iso, slot_start
from tests.builders import description
from tests.servers import ROOT, Gateway, InfluxDB, Mosquitto, Service, commonwatt, eventually
from tests.test_python import elm, installed


@pytest.fixture(autouse=True)
def _neighbours(tmp_path, monkeypatch):
    source = Path(__file__).with_name("neighbours.py").read_text()
    env = installed(tmp_path, "neighbours = flat:NeighboursMarket", source)
    monkeypatch.setenv("PYTHONPATH", env["PYTHONPATH"])
    monkeypatch.chdir(tmp_path)


def test_it_bills_explains_verifies_and_replays_a_month_and_has_nothing_to_solve(tmp_path):
    """Ash draws 10 kWh, of which birch feeds in 4, at 0.10."""
    elm(tmp_path, "neighbours")
    month = "elm.yaml", "--month", "2025-06"
    bills = json.loads(commonwatt("settle", *month, "--final", "--json").stdout)
    assert [bill["total"] for bill in bills["members"].values()] == ["0.40", "-0.40"]
    explained = commonwatt("explain", *month, "--member", "ash", "--day", "2025-06-30").stdout
    assert "What you drew from neighbours" in " ".join(explained.split())
    commonwatt("verify", *month)
    day = "--from", "2025-06-30", "--to", "2025-06-30", "--workers", 1
    replayed = json.loads(commonwatt("replay", "elm.yaml", "june.csv", *day, "--json").stdout)
    assert replayed["members"]["ash"]["total"] == "0.40" and replayed["plans"] == replayed["dispatches"] == {}
    Path("day.yaml").write_text("mechanism: neighbours\nslot_minutes: 15\n")
    assert "the neighbours market only bills" in commonwatt("solve", "day.yaml", succeeds=False).stderr


def test_its_demo_closes_a_month():
    told = commonwatt("demo", "--mechanism", "neighbours", "--days", 1, "--exit").stdout
    assert "The month 2025-04 is closed" in told and "plan" not in told


def test_its_service_keeps_accounts_and_names_silent_meters_but_misses_no_plan(tmp_path):
    with Mosquitto(tmp_path) as broker, InfluxDB(tmp_path) as influx:
        settings = {"influx": {"url": influx.url}, "timetable": {"dispatch_after_seconds": 0}}
        service = Service(tmp_path, description(mechanism={"kind": "neighbours"}, **settings), broker)
        assert "in the neighbours market" in commonwatt("check", service.config).stdout
        start = iso(slot_start(time.time()) - 1800)
        rows = f"{start},ash,1,0\n{iso(slot_start(time.time()) - 900)},ash,1,0\n"
        Path("now.csv").write_text(f"time,member,import_kwh,export_kwh\n{rows}")
        commonwatt("import", service.config, "now.csv")
        link = commonwatt("token", service.config, "--operator").stdout
        login = {"Authorization": f"Bearer cw_{link.split('cw_')[1].split()[0]}"}
        with service, Gateway(broker.url, "#") as gateway:
            eventually(lambda: {"health", "member/ash/account"} <= gateway.heard.keys())
            assert gateway.heard["health"]["silent"] == ["birch"]
            assert not [topic for topic in gateway.heard if "prices" in topic or "setpoint" in topic]
            eventually(lambda: influx.query("SELECT total FROM accounts"))
            assert eventually(lambda: influx.query("SELECT * FROM dispatch"))[0]["silent_ids"] == "birch"
            status = json.loads(commonwatt("status", service.config, "--json").stdout)
            assert [concern["kind"] for concern in status["attention"]] == ["silent"]
            with httpx.Client(
                base_url=f"http://127.0.0.1:{service.port}", headers=login, trust_env=False
            ) as web:
                for path in ("/", "/tomorrow", "/members", "/members/ash", "/months"):
                    page = web.get(path).raise_for_status().text
                    assert not any(words in page for words in ("is planned", "no plan yet", "prices")), path
                assert [each["silent"] for each in web.get("/api/members").json()["items"]] == [False, True]
                assert "commonwatt_silent_meters 1.0" in web.get("/metrics").text


def test_each_day_is_billed_under_the_market_in_which_it_began(tmp_path):
    script = [sys.executable, "-m", "tests.markets.billing_only.change_of_market", tmp_path]
    done = subprocess.run(script, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
