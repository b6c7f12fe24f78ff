"""This source is timed beside an earlier commit's: python -m tests.benchmarks.beside REVISION [PART ...]

Both run the same whole commands on the same inputs, with the same libraries. A virtual core's speed drifts by
a fifth within minutes, so they run at once on one core, and their CPU times are compared. The 11,000 meters
are each side's own `scale` benchmark, by the wall clock. Below 1, this source is the faster.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean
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
        yield name, [*COMMONWATT, "solve", case, "--gap", "0.001", "--time-limit", "120", "--json"]


def commitment(folder):
    for case in [*sorted((PGLIB / "rts_gmlc").glob("*.json")), *(PGLIB / "ca").glob("*.json")]:
        yield case.stem, [*COMMONWATT, "solve", case, "--gap", "0.01", "--json"]
    yield "six units", [*COMMONWATT, "solve", SHARED / "cases/coupon-day.json", "--json"]


def meters(folder):
    for kind in ("coupon", "sharing"):
        scale = [sys.executable, "-m", "tests.benchmarks.scale", "--meters", "11000", "--mechanism", kind]
        yield kind, [*scale, "--keep", "filled"]


PARTS = {part.__name__: part for part in (demo, replay, large_day, commitment, meters)}


def launched(command, source, folder, core=None):
    paths = os.pathsep.join(str(each) for each in (source / "daemon", source / "adapters", source))
    (folder := folder / f"in-{source.name}").mkdir(exist_ok=True)
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONPYCACHEPREFIX": str(folder.parent / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    pinned = [] if core is None else ["taskset", "-c", core]
    with (folder / f"{core}.out").open("w") as out, (folder / f"{core}.err").open("w") as errors:
        words = list(map(str, [*pinned, *command]))
        return subprocess.Popen(words, cwd=folder, env=environment, stdout=out, stderr=errors), Path(out.name)


def finished(process, output):
    """Wait for a command, and return its figures in seconds by name."""
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(process.args)} failed:\n{output.with_suffix('.err').read_text()[-2000:]}")
    if "tests.benchmarks.scale" in process.args:
        return {name: float(re.search(each, output.read_text())[1]) for name, each in SCALE_FIGURES.items()}
    return {"CPU": usage.ru_utime + usage.ru_stime}


def compare(part, sources, folder, options):
    """Commands that use one core share it, and 11,000 meters need all cores, so those take turns."""
    ratios = defaultdict(list)
    for name, command in PARTS[part](folder):
        if options.only and name not in options.only:
            continue
        if part == "meters":
            earlier, now = (finished(*launched(command, source, folder)) for source in sources)
        else:
            both = [launched(command, source, folder, options.core) for source in sources]
            earlier, now = (finished(*each) for each in both)
        for figure in now:
            ratios[figure].append(now[figure] / earlier[figure])
        said = (f"{key} {now[key]:.1f} s against {earlier[key]:.1f} ({ratios[key][-1]:.2f})" for key in now)
        print(f"{part}, {name}: {', '.join(said)}", flush=True)
    means = ", ".join(f"{figure} {geometric_mean(each):.2f}" for figure, each in ratios.items())
    print(f"{part}, the geometric mean of the ratios: {means}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="only these markets or cases")
    parser.add_argument("--core", type=int, default=0, help="the core that both sides share")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (earlier := folder / "earlier").mkdir()
        archive = subprocess.run(
            ["git", "archive", options.revision], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "x"], cwd=earlier, input=archive.stdout, check=True)
        for source in (earlier, ROOT):  # Neither side is to be timed while it compiles its source.
            finished(
                *launched(
                    [*COMMONWATT, "demo", "--mechanism", "sharing", "--days", "1", "--exit"],
                    source,
                    folder,
                    options.core,
                )
            )
            finished(
                *launched(
                    [*COMMONWATT, "solve", SHARED / "cases/coupon-day.json"], source, folder, options.core
                )
            )
        for part in options.parts or PARTS:
            compare(part, (earlier, ROOT), folder, options)


if __name__ == "__main__":
    main()
