"""The examples of docs/reference/python.md, each in a process of its own."""

import json
import os
import re
import subprocess
import sys

import pytest

from commonwatt.markets import Announcement, Market
from commonwatt_adapters import api
from tests.builders import description
from tests.servers import ROOT, commonwatt

PAGE = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
DAY, SCRIPT, MARKET, ENTRY, BILLING_MARKET = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
READINGS = "time,member,import_kwh,export_kwh\n" + "".join(
    f"2025-06-30T{hour}:00+02:00,{row}\n" for hour in (11, 12) for row in ("ash,5,0", "birch,0,2")
)


def elm(folder, kind, **options):
    """Ash draws 10 kWh while birch feeds in 4."""
    (folder / "elm.yaml").write_text(json.dumps(description(mechanism={"kind": kind})))
    (folder / "june.csv").write_text(READINGS)
    commonwatt("import", "elm.yaml", "june.csv", cwd=folder, **options)


def installed(folder, entry, module):
    """As pip would leave it."""
    (about := folder / "flat-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: flat\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[commonwatt.markets]\n" + entry.replace('"', ""))
    (folder / "flat.py").write_text(module)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}


def test_the_script_prints_what_its_comments_say_and_nothing_else(tmp_path):
    elm(tmp_path, "sharing")
    (tmp_path / "day.yaml").write_text(DAY)
    script = SCRIPT + 'assert settle("elm.yaml", "2025-06", final=True)["final"]\n'
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.splitlines(), done.stderr) == (re.findall(r"  # (.*)", SCRIPT), "")


def test_the_market_that_only_bills_bills(tmp_path):
    environment = installed(tmp_path, "one_price = flat:OnePriceMarket", BILLING_MARKET)
    elm(tmp_path, "one_price", env=environment)
    done = commonwatt("settle", "elm.yaml", "--month", "2025-06", "--json", cwd=tmp_path, env=environment)
    assert json.loads(done.stdout)["members"]["ash"]["total"] == "2.00"


def test_bad_input_is_refused_with_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(api, "log_via_stdlib", lambda: None)
    (path := tmp_path / "day.yaml").write_text(DAY)
    with pytest.raises(api.Refused, match="gap is a fraction"):
        api.solve(api.load_case(path), gap=5)
    path.write_text(DAY.replace("shift_kw", "shift"))
    with pytest.raises(api.Refused, match=r"day\.yaml, line 8.*shift_kw"):
        api.load_case(str(path))
    with pytest.raises(api.Refused, match=r"elm\.yaml"):
        api.settle(tmp_path / "elm.yaml", "2025-06")


def test_a_market_from_another_package_runs_the_demo_and_bills_a_month(tmp_path):
    here = {"env": installed(tmp_path, ENTRY.splitlines()[1], MARKET.replace("'s price", "'s {price}"))}
    assert (
        "The month 2025-04 is closed"
        in commonwatt("demo", "--mechanism", "flat", "--days", 1, "--exit", **here).stdout
    )
    elm(tmp_path, "flat", **here)
    month = "elm.yaml", "--month", "2025-06"
    bills = json.loads(commonwatt("settle", *month, "--final", "--json", cwd=tmp_path, **here).stdout)
    assert [bill["total"] for bill in bills["members"].values()] == ["2.00", "-0.80"]
    assert (bills["grid_bill"], bills["operator_margin"]) == ("1.80", "-0.60")
    explained = commonwatt("explain", *month, "--member", "ash", cwd=tmp_path, **here).stdout
    assert "the community's {price}" in " ".join(explained.split())


FAULTY = """
class Unfinished(Market):
    kind: Literal["flat"] = "flat"

class Clashing(FlatMarket):
    rates: list[float] = []
"""


@pytest.mark.parametrize(
    ("name", "cause"),
    [("Missing", "cannot be loaded"), ("Unfinished", "lacks announce"), ("Clashing", "has the field rates")],
)
def test_a_market_that_cannot_be_used_is_named(tmp_path, name, cause):
    env = installed(tmp_path, f"flat = flat:{name}", MARKET + FAULTY)
    said = commonwatt("init", cwd=tmp_path, env=env, succeeds=False).stderr
    assert f"the market flat = flat:{name} {cause}" in " ".join(said.split())


def test_the_page_has_every_name_that_a_subclass_of_market_could_override():
    names = {name for name in vars(Market) if not name.startswith(("_", "model_"))}
    assert names <= set(re.findall(r"`(\w+)[`(]", PAGE))


@pytest.mark.parametrize(("price", "grid_kw"), [(0.2, [1, 2]), ([0.2, 0.2], 1), ([0.2, 0.2], [1, 2, 3])])
def test_an_announcement_without_a_value_for_each_slot_is_refused(price, grid_kw):
    with pytest.raises(ValueError, match="must have a value for each"):
        Announcement(price=price, grid_kw=grid_kw)


def test_a_new_version_of_the_markets_package_settles_the_open_month_again(tmp_path):
    here = {"env": installed(tmp_path, ENTRY.splitlines()[1], MARKET)}
    elm(tmp_path, "flat", **here)
    keep = (
        "from commonwatt.operations.archive import Archive\n"
        "from commonwatt.operations.billing import settle_day\n"
        "from commonwatt_adapters.host.clocks import SystemClock\n"
        "from commonwatt_adapters.offline.community import load_config\n"
        "from commonwatt_adapters.ledger.ledger import SqlLedger\n"
        "import datetime, pathlib\n"
        "config, clock = load_config(pathlib.Path('elm.yaml')), SystemClock()\n"
        "day = config.calendar.day(datetime.date(2025, 6, 30))\n"
        "settle_day(Archive(config, SqlLedger(config.ledger_path, clock)), day, clock.now(), 'keep')\n"
    )
    subprocess.run([sys.executable, "-c", keep], cwd=tmp_path, check=True, **here)
    (tmp_path / "flat.py").write_text(
        MARKET.replace("self.price * kwh.sum()", "2.0 * self.price * kwh.sum()")
    )
    (tmp_path / "flat-1.dist-info/METADATA").write_text("Name: flat\nVersion: 2\n")
    bills = commonwatt("settle", "elm.yaml", "--month", "2025-06", "--json", cwd=tmp_path, **here).stdout
    assert json.loads(bills)["members"]["ash"]["total"] == "4.00"
