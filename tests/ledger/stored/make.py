"""Stores a ledger with a closed month, and its bills: python -m tests.ledger.stored.make

Run it once for each format, just before that is released. The files of released formats must never change.
"""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt_adapters.ledger.formats import FORMAT
from tests.bench import Bench
from tests.builders import description
from tests.servers import commonwatt

SETTINGS = {
    "mechanism": {"kind": "sharing"},
    "members": [{"id": "ash", "joined": "2025-06-29"}, {"id": "birch", "joined": "2025-06-29"}],
}


def live(folder):
    """Two days, with intervals, a correction, registers, a gap to estimate and a rejected message."""
    bench = Bench(folder, "2025-06-28 17:00", **SETTINGS)
    bench.tick("2025-06-28 17:00")
    for day in (29, 30):
        bench.tick(f"2025-06-{day} 17:00")
        bench.clock.instant = bench.instant(f"2025-06-{day} 23:59")
        for hour in {*range(23)} - {5}:
            sun = max(0, 5 - abs(hour - 12)) * 0.61
            start = f"2025-06-{day} {hour:02}:00"
            bench.meter("ash", start, import_kwh=0 if sun else 0.37, export_kwh=sun, minutes=60)
            total = 1000 + 0.83 * (24 * (day - 29) + hour)
            bench.hear("meter/birch", {"time": bench.iso(start), "import_total_kwh": round(total, 2)})
    bench.meter("ash", "2025-06-29 20:00", import_kwh=2.5, minutes=60)
    assert bench.intake.rejected == 0, bench.ledger.rejected_messages()
    bench.hear("meter/ash", b"not JSON")
    with bench.ledger:
        bench.tick("2025-07-01 01:00")


def main():
    into = Path(__file__).with_name(f"format-{FORMAT}")
    into.mkdir(exist_ok=True)
    with TemporaryDirectory() as name:
        config, file = Path(name) / "elm.yaml", Path(name) / "var/ledger.sqlite"
        config.write_text(json.dumps(description(**SETTINGS, workers=1), indent=1) + "\n")
        live(file.parent)
        commonwatt("settle", config, "--month", "2025-06", "--final")
        (into / "bills.json").write_text(commonwatt("settle", config, "--month", "2025-06", "--json").stdout)
        with closing(sqlite3.connect(file, isolation_level=None)) as connection:
            connection.execute("VACUUM")
        (into / "ledger.sqlite.xz").write_bytes(lzma.compress(file.read_bytes()))
        (into / "elm.yaml").write_text(config.read_text())


if __name__ == "__main__":
    main()
