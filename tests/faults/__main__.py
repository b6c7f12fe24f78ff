"""python -m tests.faults --faults 200 --seed 1 [--mechanism sharing] [--embedded] [--starved] [--postgres]

Breaks the real service, with its broker and InfluxDB, and checks it against our own record of what was sent
and heard. The seed fixes the weather, the households and the order of the faults, but not how threads
interleave, and so not every order that the assets follow. A power cut that loses unwritten data is not
covered. Several runs can share a machine.
"""

import argparse
import json
import shutil
import signal
import sys
import tempfile
import time
from itertools import takewhile
from pathlib import Path
from random import Random

from tests.faults.faults import by_name, schedule
from tests.faults.run import run
from tests.faults.street import MARKETS
from tests.faults.world import Broken, World

parser = argparse.ArgumentParser(description="Break the service on purpose, and check what comes out.")
parser.add_argument("--faults", type=int, default=200)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--mechanism", choices=MARKETS, default="coupon")
parser.add_argument("--embedded", action="store_true", help="use the embedded broker in place of Mosquitto")
parser.add_argument("--starved", action="store_true", help="stop and continue service and broker throughout")
parser.add_argument("--postgres", action="store_true", help="keep the ledger there, and restart that too")
parser.add_argument("--only", nargs="+", metavar="FAULT", help="run these, in this order")
parser.add_argument("--minutes", type=float, default=float("inf"), help="begin no fault after this long")
parser.add_argument("--acknowledge-early", action="store_true", help="plant a mistake; the run must fail")
asked = parser.parse_args()

signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped"))  # So that the disk is unmounted.
folder, began = Path(tempfile.mkdtemp(prefix="faults-")), time.monotonic()
options = {name: getattr(asked, name) for name in ("embedded", "starved", "postgres", "acknowledge_early")}
world = World(folder, asked.seed, asked.mechanism, **options, may_mount=True)
names = asked.only or schedule(Random(asked.seed), asked.faults, world)
if unknown := [name for name in names if name not in by_name(world)]:
    folder.rmdir()
    parser.error(f"this world has no fault {unknown[0]!r}; it has: {'; '.join(by_name(world))}")
try:
    checked = run(
        world,
        takewhile(lambda _: time.monotonic() - began < 60 * asked.minutes, names),
        lambda line: print(f"{time.monotonic() - began:6.1f} s {line}", flush=True),
    )
except Broken as finding:
    sys.exit(f"BROKEN: {finding}\nThe logs are in {folder}")
shutil.rmtree(folder)
print("Every invariant holds:", json.dumps(checked | {"seconds": round(time.monotonic() - began)}))
