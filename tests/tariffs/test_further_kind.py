"""A further kind of component is one folder and one line of the registry, even if it is no sum over days."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import commonwatt
from tests.tariffs.peak_month import LINE

HERE = Path(__file__).parent
LAST_KIND = '    "commonwatt.tariffs.tax:Tax",\n'


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """The peak is 16 kW on 27 June, of which ash drew 4 and birch 12. Ash drew 6 kWh in all, and birch 3."""
    folder = tmp_path_factory.mktemp("peak")
    tariffs = shutil.copytree(Path(commonwatt.__file__).parent, folder / "commonwatt") / "tariffs"
    shutil.copytree(HERE / "monthly_peak", tariffs / "monthly_peak")
    registry, line = tariffs / "registry.py", '    "commonwatt.tariffs.monthly_peak:MonthlyPeak",\n'
    registry.write_text(registry.read_text().replace(LAST_KIND, LAST_KIND + line))
    path = os.pathsep.join([str(folder), str(HERE.parents[1]), *sys.path])
    command = [sys.executable, "-m", "tests.tariffs.peak_month", str(folder)]
    subprocess.run(command, check=True, cwd=folder, env=os.environ | {"PYTHONPATH": path})
    return json.loads((folder / "seen.json").read_text())


def test_the_month_pays_for_its_highest_day_only_and_tax_comes_on_top(seen):
    assert [bill[LINE] for bill in seen["closed"].values()] == [2000, 6000]
    assert [bill["tax"] for bill in seen["closed"].values()] == [215, 608]
    assert seen["costs"] == {"grid_bill": 225, LINE: 8000, "tax": 823} and seen["balanced"]
    assert seen["saving"] == 0 and seen["words"] == "Your part of the month's peak was 4 kW."


def test_running_accounts_have_the_peak_so_far(seen):
    assert [bill[LINE] for bill in seen["running"].values()] == [2000, 6000]


def test_a_plan_is_told_the_price_and_what_its_month_has_reached(seen):
    assert seen["tomorrow"] == [5, 96, 16] and seen["next month"] == [5, 96, 0]


def test_a_battery_lowers_the_peak_of_a_replay_once_it_has_a_price(seen):
    assert seen["replayed"] == pytest.approx([7, 7 - 4], abs=0.01)


def test_a_late_reading_that_moves_the_peak_corrects_both_bills_and_the_month_still_verifies(seen):
    assert seen["corrections"] == {"ash": (10000 - 2000 + 50) * 11 // 10, "birch": -6600}
    assert seen["verified"]
