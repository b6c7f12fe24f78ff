"""The demo and a month's replay, as whole commands: python -m tests.benchmarks.cycle [MARKET ...]"""

import json
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt.markets.registry import MARKETS
from tests.homes import NOON_SHAPE, configured
from tests.servers import ROOT, commonwatt


def timed(*arguments):
    began = time.perf_counter()
    said = commonwatt(*arguments).stdout
    return time.perf_counter() - began, said


def main():
    kinds = sys.argv[1:] or list(MARKETS)
    for kind in kinds:
        print(f"two demo days, {kind}: {timed('demo', '--mechanism', kind, '--exit')[0]:.0f} s", flush=True)
    for kind in kinds:
        mechanism = {"kind": kind} | ({"directrix": NOON_SHAPE} if kind == "directrix" else {})
        with TemporaryDirectory() as folder:
            files = configured(Path(folder), ROOT.parent / "shared", mechanism, equipped=True)
            seconds, said = timed("replay", *files, "--from", "2017-04-01", "--to", "2017-04-30", "--json")
        found = {
            key: json.loads(said)[key] for key in ("grid_bill", "billed", "balanced", "plans", "dispatches")
        }
        print(f"replay of 2017-04, {mechanism['kind']}: {seconds:.0f} s, {found}", flush=True)


if __name__ == "__main__":
    main()
