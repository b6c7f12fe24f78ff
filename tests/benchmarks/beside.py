"""This source is timed beside an earlier commit's: python -m tests.benchmarks.beside REVISION [PART ...]

Both run the same whole commands on the same inputs, in turns and with the same libraries. The 11,000 meters
are each side's own `scale` benchmark, since that fills a ledger. Below 1, this source is the faster.
"""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory

from commonwatt.markets.registry import MARKETS
from tests.benchmarks.commitment import PGLIB, SHARED
from tests.benchmarks.large_day import VARIETIES, simulated_day
from tests.homes import NOON_SHAPE, configured
from tests.servers import COMMONWATT, ROOT

SCALE_FIGURES = {
    "plan": r"a day's plan: ([\d.]+) s",
    "quarter-hour": r"a quarter-hour: .* ([\d.]+) s;",
    "month": r"a month: ([\d.]+) s",
}


def demo(folder):
    for kind in MARKETS:
        yield kind, [*COMMONWATT, "demo", "--mechanism", kind, "--exit"]


def replay(folder):
    for kind in MARKETS:
        mechanism = {"kind": kind} | ({"directrix": NOON_SHAPE} if kind == "directrix" else {})
        files = configured(folder, SHARED, mechanism, equipped=True)
        yield kind, [*COMMONWATT, "replay", *files, "--from", "2017-04-01", "--to", "2017-04-30", "--json"]


def large_day(folder):
    for seed, (name, terms) in enumerate(VARIETIES.items()):
        (case := folder / "case.json").write_text(json.dumps(simulated_day(seed, **terms)))
        yield name, [*COMMONWATT, "solve", case, "--gap", "0.001", "--time-limit", "60", "--json"]


def commitment(folder):
    for case in [*sorted((PGLIB / "rts_gmlc").glob("*.json")), *(PGLIB / "ca").glob("*.json")]:
        yield case.stem, [*COMMONWATT, "solve", case, "--gap", "0.01", "--json"]
    yield "six units", [*COMMONWATT, "solve", SHARED / "cases/coupon-day.json", "--json"]


def meters(folder):
    for kind in ("coupon", "sharing"):
        scale = [sys.executable, "-m", "tests.benchmarks.scale", "--meters", "11000", "--mechanism", kind]
        yield kind, [*scale, "--keep", "filled"]


PARTS = {part.__name__: part for part in (demo, replay, large_day, commitment, meters)}


def measured(command, source, folder):
    """Return the seconds that a command takes with this source, by the name of each figure."""
    paths = os.pathsep.join(str(each) for each in (source / "daemon", source / "adapters", source))
    (folder := folder / f"in-{source.name}").mkdir(exist_ok=True)
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONPYCACHEPREFIX": str(folder.parent / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(done.args)} failed in {source}:\n{done.stderr[-2000:]}")
    if "tests.benchmarks.scale" in command:
        return {name: float(re.search(pattern, done.stdout)[1]) for name, pattern in SCALE_FIGURES.items()}
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu
    return {"wall": time.perf_counter() - began, "CPU": cpu}


def compare(part, sources, folder, options):
    ratios = defaultdict(list)
    for number, (name, command) in enumerate(PARTS[part](folder)):
        if options.only and name not in options.only:
            continue
        runs = {source: [] for source in sources}
        for turn in range(number, number + options.repeats):
            for source in sources[:: -1 if turn % 2 else 1]:
                runs[source].append(measured(command, source, folder))
        said = []
        for figure in runs[ROOT][0]:
            earlier, now = (median(run[figure] for run in runs[source]) for source in sources)
            ratios[figure].append(now / earlier)
            said.append(f"{figure} {now:.1f} s against {earlier:.1f} ({now / earlier:.2f})")
        print(f"{part}, {name}: {', '.join(said)}", flush=True)
    means = ", ".join(f"{figure} {geometric_mean(each):.2f}" for figure, each in ratios.items())
    print(f"{part}, the geometric mean of the ratios: {means}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="only these markets or cases")
    parser.add_argument(
        "--repeats", type=int, default=1, help="runs on each side, of which the median counts"
    )
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (earlier := folder / "earlier").mkdir()
        archive = subprocess.run(
            ["git", "archive", options.revision], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "x"], cwd=earlier, input=archive.stdout, check=True)
        for source in (earlier, ROOT):  # Neither side is to be timed while it compiles its source.
            measured([*COMMONWATT, "demo", "--mechanism", "sharing", "--days", "1", "--exit"], source, folder)
            measured([*COMMONWATT, "solve", SHARED / "cases/coupon-day.json"], source, folder)
        for part in options.parts or PARTS:
            compare(part, (earlier, ROOT), folder, options)


if __name__ == "__main__":
    main()
