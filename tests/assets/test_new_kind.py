"""A new kind is one folder and one line. `with_tank.py` runs on a copy of the source with both."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

import commonwatt
from tests.builders import community
from tests.optimisation.schedule.cases import battery, sharing

HERE = Path(__file__).parent
LAST_LINE = '    "commonwatt.assets.ev",\n'


def test_a_tank_takes_one_folder_and_one_registry_line(tmp_path):
    source = Path(shutil.copytree(Path(commonwatt.__file__).parent, tmp_path / "commonwatt"))
    registry = source / "assets/registry.py"
    registry.write_text(registry.read_text().replace(LAST_LINE, LAST_LINE + '    "tests.assets.tank",\n'))
    path = os.pathsep.join([str(tmp_path), *sys.path])
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-xq",
        "-pno:cacheprovider",
        "--noconftest",
        HERE / "with_tank.py",
    ]
    run = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-5000:]


def test_a_kind_that_is_not_registered_is_refused_and_never_taken_for_a_battery():
    with pytest.raises(ValidationError, match="'tank'"):
        community(members=[{"id": "ash", "assets": [battery(kind="tank")]}])
    with pytest.raises(ValidationError, match="'tank'"):
        sharing(battery(kind="tank"))
