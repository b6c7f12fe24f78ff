"""Time the publishing of set-points to Mosquitto: python -m tests.benchmarks.setpoints [MEMBERS]"""

import logging
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt.calendar import iso
from commonwatt_adapters.service.logs import configure_logs
from tests.mqtt.test_slow_service import broker_for, linked

ORDER = {"start": iso(0), "minutes": 15, "valid_until": iso(900), "assets": {}, "price": 0.3, "power_kw": 1.2}


def main(members=110_000):
    configure_logs(logging.WARNING)
    with (
        TemporaryDirectory() as folder,
        broker_for(Path(folder), is_embedded=False) as (config, _),
        linked(config) as (link, _),
    ):
        began, cpu = time.perf_counter(), time.process_time()
        assert link.send((f"member/m{number:06}/setpoint", ORDER) for number in range(members))
        took, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(f"{members:,} set-points published in {took:.1f} s, with {cpu:.1f} s of CPU")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
