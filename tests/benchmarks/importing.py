"""Imports a year of quarter-hours: python -m tests.benchmarks.importing [METERS ...]"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.calendar import SLOT_SECONDS, iso
from tests.builders import description

NEW_YEAR, SLOTS = 1_735_686_000, 365 * 96  # 2025 in Vienna


def write_year(path, meters):
    """In order of time, with every meter in each quarter-hour. Gives the first meter's import in kWh."""
    random, zone, first = np.random.default_rng(1), ZoneInfo("Europe/Vienna"), 0
    kwh = [f"{wh / 1000}" for wh in range(3000)]
    with path.open("w") as file:
        file.write("time,member,import_kwh,export_kwh\n")
        for slot in range(SLOTS):
            at, values = (
                iso(NEW_YEAR + slot * SLOT_SECONDS, zone),
                random.integers(0, 3000, (meters, 2)).tolist(),
            )
            file.write("".join([f"{at},m{n},{kwh[a]},{kwh[b]}\n" for n, (a, b) in enumerate(values)]))
            first += values[0][0]
    return first / 1000


def measure(meters):
    with TemporaryDirectory() as name:
        folder, members = Path(name), [{"id": f"m{n}"} for n in range(meters)]
        (folder / "c.yaml").write_text(
            json.dumps(description(mechanism={"kind": "sharing"}, members=members))
        )
        total = write_year(folder / "year.csv", meters)
        command = [sys.executable, "-m", "commonwatt_adapters.cli", "import", "c.yaml", "year.csv"]
        began = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as child:
            said = child.stdout.read()
            usage = os.wait4(child.pid, 0)[2]
        seconds, cpu = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
        assert f"Stored {meters * SLOTS:,} readings" in said and f"{total:.3f}" in said, said
        size = (folder / "year.csv").stat().st_size
        print(
            f"{meters} meters, {size / 1e6:.0f} MB: {seconds:.1f} s ({cpu:.1f} s of CPU), "
            f"{usage.ru_maxrss / 1000:.0f} MB at most",
            flush=True,
        )


if __name__ == "__main__":
    for meters in map(int, sys.argv[1:] or [100, 1000]):
        measure(meters)
