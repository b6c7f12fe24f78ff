import json
import subprocess
import sys
from pathlib import Path

import pytest

from commonwatt.markets.registry import MARKETS
from commonwatt_adapters.offline.community import load_config
from tests.builders import description
from tests.servers import Mosquitto, free_port


def configure(**changes):
    ports = {"mqtt": {"port": free_port()}, "http": {"port": free_port()}}
    Path("elm.yaml").write_text(
        json.dumps(description(**{"mechanism": {"kind": "sharing"}, **ports, **changes}), indent=1)
    )


@pytest.mark.parametrize("mechanism", MARKETS)
def test_what_init_writes_is_valid_and_so_is_every_line_that_it_offers_in_a_comment(run, mechanism):
    run(f"init --mechanism {mechanism}")
    path = Path("commonwatt.yaml")
    assert load_config(path).mechanism.kind == mechanism
    offered = (
        "max_coupon",
        "reserve_kw",
        "ramp_",
        "holidays:",
        "name:",
        "address:",
        "statement_note:",
        "fixed_fees:",
        "tax:",
        "components:",
        "gateways:",
        "feed:",
        "joined:",
        "left:",
        "timetable:",
        "  ",
        "mqtt:",
        "http:",
        "influx:",
    )
    lines = path.read_text().splitlines()
    path.write_text(
        "\n".join(
            x.replace("# ", "", 1) if x.lstrip()[2:].startswith(offered) and x.lstrip()[0] == "#" else x
            for x in lines
        )
    )
    assert load_config(path).influx.database == "commonwatt"


def test_init_never_overwrites(run):
    before = Path("elm.yaml").read_text()
    assert "exists already" in run("init elm.yaml", fails=True) and Path("elm.yaml").read_text() == before


def test_check_creates_nothing(run):
    configure()
    assert "elm has 2 members" in run("check elm.yaml") and not Path("var").exists()


def test_check_asks_whether_a_price_was_written_in_cents(run):
    configure()
    assert "cents" not in run("check elm.yaml")
    configure(tariff={"import_price": 26})
    assert "If those are cents, write 0.26." in run("check elm.yaml")


def test_a_mistyped_setting_is_refused_with_its_line_and_the_nearest_key(run):
    configure(timetable={"plan_att": "15:00"})
    line = Path("elm.yaml").read_text().splitlines().index('  "plan_att": "15:00"') + 1
    said = run("check elm.yaml", fails=True)
    assert (
        said.startswith(f"elm.yaml, line {line}: timetable.plan_att")
        and "plan_at" in said.partition("plan_att")[2]
    )


def test_check_names_every_connection_that_fails(run):
    configure(
        mqtt={"url": f"mqtt://127.0.0.1:{free_port()}"}, influx={"url": f"http://127.0.0.1:{free_port()}"}
    )
    said = run("check elm.yaml", fails=True)
    assert "mqtt.url: cannot reach" in said and "InfluxDB at" in said


@pytest.mark.parametrize("open_to_all", [True, False])
def test_check_tries_to_log_in_to_the_broker(run, tmp_path, open_to_all):
    with Mosquitto(tmp_path, f"allow_anonymous {str(open_to_all).lower()}") as broker:
        configure(mqtt={"url": broker.url})
        assert ("lets us in" if open_to_all else "Not authorized") in run(
            "check elm.yaml", fails=not open_to_all
        )


def test_help_groups_the_commands_and_cuts_no_sentence_short(run):
    listed = run("--help").partition("Set up:")[2]
    assert "Bill a month:\n  settle" in listed and "..." not in listed
    assert "settle CONFIG --month YYYY-MM [OPTIONS]" in run("settle --help")
    assert run("--version").startswith("commonwatt 0.")


def test_help_imports_nothing_heavy():
    script = "import sys, commonwatt_adapters.cli.main; print({'numpy', 'pydantic'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
