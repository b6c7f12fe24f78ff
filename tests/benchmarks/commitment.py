"""`commonwatt solve` against Egret and PyPSA, as whole processes: python -m tests.benchmarks.commitment"""

import argparse
import csv
import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory

from tests.servers import COMMONWATT, ROOT

SHARED = ROOT.parent / "shared"
PGLIB = SHARED / "data/pglib-uc"
PARTS = {"73": "rts_gmlc", "610": "ca", "six": None}
PGLIB_GAP, SIX_GAP = 0.01, 0.0001
ROUNDING = 1e-6


def output(command):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(done.args)} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def timed(name, command, repeats):
    """The result is the last JSON object that the command prints. The time is the median of the runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        said = "\n" + output(command)
        times.append(time.perf_counter() - began)
    result = json.loads(said[said.rindex("\n{") :]) | {"seconds": median(times)}
    objective, bound, gap = (
        float(result[key] if result[key] is not None else "nan") for key in ("objective", "bound", "gap")
    )
    figures = f"objective {objective:.2f}, bound {bound:.2f}, gap {gap:.3%}, {result['status']}"
    print(f"  {name:<10} {result['seconds']:6.1f} s: {figures}", flush=True)
    return result


def race(path, gap, peer, options):
    """Our result, the peer's, and how many times faster we were. Without a peer, ours alone."""
    flags = ["--gap", gap, "--time-limit", options.time_limit, "--json"]
    ours = timed("Commonwatt", [*COMMONWATT, "solve", path, *flags], options.repeats)
    if not options.peers:
        return ours, None, None
    script = Path(__file__).with_name(f"peer_{peer.lower()}.py")
    theirs = timed(peer, [options.peers, script, path, gap, options.time_limit], options.repeats)
    ratio = theirs["seconds"] / ours["seconds"]
    print(f"  {peer} takes {ratio:.2f} times as long")
    return ours, theirs, ratio


def agrees(result, objective, bound, gap):
    """Each side's bound is below the other's plan, and ours is within the gap that was asked for."""
    if result["status"] != "optimal" or result["gap"] > gap + ROUNDING:
        return False
    slack = ROUNDING * abs(objective)
    return result["objective"] >= bound - slack and result["bound"] <= objective + slack


def verdict(against, holds):
    print(f"  agrees with {against}: {'yes' if holds else 'NO'}", flush=True)
    return holds


def pglib_days(part, options):
    with (PGLIB / "reference_objectives.csv").open() as file:
        references = {PGLIB / row["instance"]: row for row in csv.DictReader(file)}
    ratios, verdicts = [], []
    for path in sorted((PGLIB / PARTS[part]).glob("*.json")):
        if options.days and not any(day in path.name for day in options.days):
            continue
        print(f"{part} units, {path.stem}, to {PGLIB_GAP:.0%}", flush=True)
        ours, theirs, ratio = race(path, PGLIB_GAP, "Egret", options)
        if row := references.get(path):
            best = float(row["best_objective"]), float(row["best_lower_bound"])
            verdicts.append(verdict(f"the reference, {best[0]:.2f}", agrees(ours, *best, PGLIB_GAP)))
        if theirs:
            verdicts.append(verdict("Egret", agrees(ours, theirs["objective"], theirs["bound"], PGLIB_GAP)))
            ratios.append(ratio)
    if len(ratios) > 1:
        print(f"{part} units: the geometric mean of {len(ratios)} ratios is {geometric_mean(ratios):.2f}")
    return all(verdicts)


def six_units(options):
    """The day of Hui et al. (2022). PyPSA on HiGHS cannot commit with squares, so neither side has any."""
    case = json.loads((SHARED / "cases/coupon-day.json").read_text()) | {"max_response": 0}
    case["generators"] = [unit | {"cost_per_kw2h": 0} for unit in case["generators"]]
    print(f"{len(case['generators'])} units, {len(case['baseline_kw'])} slots, to {SIX_GAP:.2%}", flush=True)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "six.json"
        path.write_text(json.dumps(case))
        ours, theirs, _ = race(path, SIX_GAP, "PyPSA", options)
    return not theirs or verdict("PyPSA", agrees(ours, theirs["objective"], theirs["bound"], SIX_GAP))


def versions(python, *packages):
    program = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"
    return dict(zip(packages, output([python, "-c", program, *packages]).split(), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="by number of units")
    parser.add_argument(
        "--days", nargs="+", metavar="DATE", help="only the files with one of these in the name"
    )
    parser.add_argument("--peers", metavar="PYTHON", help="has gridx-egret and pypsa; without it, ours alone")
    parser.add_argument(
        "--repeats", type=int, default=1, help="runs of each command, of which the median counts"
    )
    parser.add_argument(
        "--time-limit", type=float, default=900, metavar="S", help="for each solve, on both sides"
    )
    options = parser.parse_args()

    ours = versions(sys.executable, "highspy")
    theirs = versions(options.peers, "highspy", "gridx-egret", "pyomo", "pypsa") if options.peers else ours
    if theirs["highspy"] != ours["highspy"]:
        sys.exit(f"the peers have highspy {theirs['highspy']}; install {ours['highspy']}, as we have")
    print(", ".join(f"{name} {version}" for name, version in theirs.items()), flush=True)
    verdicts = [pglib_days(part, options) if PARTS[part] else six_units(options) for part in options.parts]
    if not all(verdicts):
        sys.exit("some results do not agree")


if __name__ == "__main__":
    main()
