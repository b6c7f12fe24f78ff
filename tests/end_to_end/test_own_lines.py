"""An own line reaches InfluxDB and a member's topic, whatever its name."""

from commonwatt.operations.records import AccountsUpdated
from commonwatt_adapters.outputs.mqtt.outgoing import announce
from tests.bench import Bench
from tests.end_to_end.test_influx import copy
from tests.servers import InfluxDB

NAME = 'Netz, "a=b" \\'
TARIFF = {"import_price": 0.3, "components": [{"kind": "levy", "name": NAME, "price": 0.1, "own_line": True}]}


def test_a_running_account_has_its_own_lines_in_influxdb_and_on_its_topic(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 12:00", tariff=TARIFF)
    bench.meter("ash", "2025-06-04 11:00", import_kwh=2)
    bench.tick("2025-06-04 12:00")
    with InfluxDB(tmp_path) as influx:
        assert not copy(bench, url=influx.url)
        (row,) = influx.query("SELECT * FROM accounts WHERE member = 'ash'")
    assert (row["total"], row["energy"], row['energy/levy:Netz, "a=b" /']) == (0.8, 0.6, 0.2)
    account = dict(announce(bench.records(AccountsUpdated)[-1], bench.settings))["member/ash/account"]
    assert account["lines"][f"energy/levy:{NAME}"] == "0.20"
    assert "2.0 kWh" in account["own_lines"][f"energy/levy:{NAME}"]["rule"]
