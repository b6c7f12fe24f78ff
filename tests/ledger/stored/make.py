"""Stores a ledger for each market, with the bills that it gives: python -m tests.ledger.stored.make

Run it once for each format, with the source that is released. A released format's files must never change.
"""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.month_end import close_month
from commonwatt_adapters.ledger.formats import FORMAT
from tests.bench import Bench
from tests.builders import description
from tests.ledger.stored import every_record
from tests.ledger.stored.streets import COMMON, MARKETS, Street
from tests.servers import commonwatt

CLOSED_MONTHS, OPEN_MONTH = ("2025-05", "2025-06"), "2025-07"
# It is imported only after the ledger is stored, to show what its rules make of data that comes later still.
LATER_FILE = """time,member,import_kwh,export_kwh
2025-05-31T18:00:00+02:00,birch,3.5,0
2025-05-31T18:15:00+02:00,birch,2.5,0
2025-06-30T12:00:00+02:00,ash,1,0
2025-06-30T12:15:00+02:00,ash,1,0
"""


def live(folder, settings):
    """May is closed and corrected. June carries that, and is closed and corrected in turn. July is open."""
    bench = Bench(folder, "2025-05-29 17:00", **settings)
    street = Street(bench)

    def session(arrival, departure):
        stay = {"arrival": bench.iso(arrival), "departure": bench.iso(departure), "soc": 0.4}
        bench.hear("session/birch-ev", stay)

    def close(month):
        close_month(
            Archive(bench.settings, bench.ledger), Month.parse(month), bench.clock.now(), by_hand=True
        )

    street.live("2025-05-30", silent=range(5, 6))
    bench.series("signal/export_price", "2025-05-31 00:00", [0.06] * 12 + [0.02] * 6)
    bench.series("forecast/cedar", "2025-05-31 00:00", [0.6] * 24)
    session("2025-05-31 12:00", "2025-06-01 09:00")
    session("2025-05-31 12:00", "2025-05-31 15:00")
    if settings["mechanism"]["kind"] == "dynamic_nem":
        curve = [{"price": 0.05, "kw": 4}, {"price": 0.4, "kw": 1}]
        bench.hear("bid/cedar", {"start": bench.iso("2025-05-31 10:00"), "minutes": 360, "curve": curve})
    street.live("2025-05-31", steered=range(11, 22))
    street.live("2025-06-01")
    close("2025-05")
    bench.meter("birch", "2025-05-30 20:00", import_kwh=1.2)
    bench.tick("2025-06-02 00:20")

    street.count_kwh += 3000  # The meter was swapped while the service was down.
    street.live("2025-06-30", steered=range(17, 20))
    street.live("2025-07-01", steered=range(17, 19))
    close("2025-06")
    bench.meter("ash", "2025-06-30 22:00", import_kwh=0.9)
    assert bench.intake.rejected == 0, bench.ledger.rejected_messages()
    bench.hear("meter/ash", b"not JSON")
    with bench.ledger:
        bench.tick("2025-07-02 00:20")


def compress(file, into):
    with closing(sqlite3.connect(file, isolation_level=None)) as connection:
        connection.execute("VACUUM")
    into.mkdir(parents=True)
    (into / "ledger.sqlite.xz").write_bytes(lzma.compress(file.read_bytes()))


def store(into, settings):
    def write_bills(name, months):
        printed = (commonwatt("settle", config, "--month", month, "--json").stdout for month in months)
        (into / name).write_text(json.dumps(list(map(json.loads, printed)), indent=1) + "\n")

    with TemporaryDirectory() as name:
        config, file = Path(name) / "elm.yaml", Path(name) / "var/ledger.sqlite"
        config.write_text(json.dumps(description(**settings, workers=1), indent=1) + "\n")
        live(file.parent, settings)
        compress(file, into)
        (into / "elm.yaml").write_text(config.read_text())
        write_bills("bills.json", [*CLOSED_MONTHS, OPEN_MONTH])
        (Path(name) / "later.csv").write_text(LATER_FILE)
        commonwatt("import", config, Path(name) / "later.csv", "--minutes", "15")
        write_bills("bills-later.json", CLOSED_MONTHS)


if __name__ == "__main__":
    stored = Path(__file__).with_name(f"format-{FORMAT}")
    with TemporaryDirectory() as scratch:
        every_record.live(Path(scratch))
        compress(Path(scratch) / "ledger.sqlite", stored / "every-record")
    for market, settings in MARKETS.items():
        store(stored / market, COMMON | settings)
