"""The keys that come out of a month's end in each market, a line for each."""

import json
import logging
import re
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import httpx
import structlog
from typer.testing import CliRunner

from commonwatt.executor import run_serially
from commonwatt.in_force import fixed
from commonwatt.markets import MarketDay, Outlook
from commonwatt.operations.archive import Archive
from commonwatt.operations.records import Held
from commonwatt_adapters.cli.app import app
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.host.sockets import LOOPBACK, free_port, listen
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.outputs.influx import points
from commonwatt_adapters.outputs.mqtt.outgoing import ANNOUNCED, announce
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.months import Months
from commonwatt_adapters.views.overview import Health
from commonwatt_adapters.web.server import serving
from commonwatt_adapters.web.site import Site
from tests.bench import Bench
from tests.builders import description

DAY, MONTH = "2025-06-30", "2025-06"
BATTERY = {"id": "store", "kind": "battery", "capacity_kwh": 8, "charge_kw": 3, "discharge_kw": 3}
CAR = {"id": "car", "kind": "ev", "capacity_kwh": 50, "charge_kw": 11}
ASH = {"id": "ash", "meter_max_kw": 50}
HOMES = [ASH | {"assets": [BATTERY]}, {"id": "birch", "assets": [CAR]}]
GRID = {
    "buses": [{"id": "hill", "zone": "up"}, {"id": "vale", "zone": "down"}],
    "lines": [{"id": "cable", "from_bus": "hill", "to_bus": "vale", "reactance": 1}],
}
COMMUNITIES = {
    "coupon": {"supply": [BATTERY], "network": GRID},
    "directrix": {"members": HOMES, "mechanism": {"kind": "directrix", "directrix": [1] * 24}},
    "dynamic_nem": {"supply": [{"id": "roof", "kind": "pv", "peak_kw": 3}]},
    "shared_storage": {"members": HOMES, "mechanism": {"kind": "shared_storage", "effort": 0.05}},
}
ID = re.compile(r"\b(ash|birch|store|car|roof|up|down)\b")
COMMANDS = [
    f"settle --month {MONTH}",
    "settle --month 2025-07",
    f"verify --month {MONTH}",
    f"meters --month {MONTH}",
    f"explain --month {MONTH} --member ash --day {DAY}",
    f"replay {{folder}}/june.csv --from {DAY} --to {DAY}",
    "review",
    "review --refuse {held}",
    "review --decided",
    "forecasts",
    "status",
    "token --operator",
    "token --list",
    "mqtt-login --member ash",
    "mqtt-login --list",
]
GIVEN = {
    "Outlook": ("facts", "elapsed", "forecast_kw"),
    "MarketDay": ("facts", "planned"),
    "Planned": ("case", "plan"),
    "Limits": ("gap", "time_limit_seconds"),
    "SlotCase": ("slots",),
    "Facts": (
        *("members", "day.date", "day.slots", "import_price", "export_price"),
        *(f"connections.{name}" for name in ("ids", "import_kwh", "export_kwh", "net_kwh")),
    ),
}


def observed():
    found = set()
    for kind, changes in COMMUNITIES.items():
        with TemporaryDirectory() as folder:
            bench, config = _lived(Path(folder), {"mechanism": {"kind": kind}, **changes})
            found |= {*_published(bench), *_logged(bench), *_answered(bench, config), *_given(bench)}
            with patch.object(SystemClock, "now", bench.clock.now):
                found |= set(_printed(bench, config, COMMANDS if kind == "dynamic_nem" else COMMANDS[:1]))
    structlog.reset_defaults()
    logging.getLogger().handlers.clear()
    return {re.sub(r"\d{4}-\d\d(-\d\d)?", "<date>", line) for line in found}


def _lived(folder, changes):
    """A planned day with a spike, the close of its month, a reading after that, and one that is held."""
    tariff = {"import_price": 0.30, "export_price": 0.05, "fixed_fees": {"Membership": 3}, "tax": 0.2}
    changes = {"tariff": tariff, "members": [ASH, {"id": "birch"}]} | changes
    bench = Bench(folder, "2025-06-29 12:00", **changes)
    bench.series("forecast/ash", f"{DAY} 00:00", [1] * 24)
    bench.series("signal/import_price", f"{DAY} 00:00", [0.3] * 24)
    bench.hear("envelope/ash", {"start": bench.iso(DAY), "minutes": 60, "import_limit_kw": [9]})
    bench.hear("envelope/ash", {"start": bench.iso(DAY), "minutes": 60, "export_limit_kw": [9]})
    for now in "2025-06-29 12:00", "2025-06-29 16:00", f"{DAY} 11:59":
        bench.tick(now)
    bench.meter("ash", f"{DAY} 11:00", import_kwh=2)
    bench.meter("ash", f"{DAY} 11:15", import_kwh=900)
    bench.meter("birch", f"{DAY} 11:00", export_kwh=1)
    bench.hear("meter/ash", {"time": bench.iso(f"{DAY} 11:00"), "soc": 0.5, "power_kw": 1})
    bench.tick("2025-07-04 00:00")
    bench.meter("ash", f"{DAY} 10:00", import_kwh=1)
    bench.meter("ash", f"{DAY} 10:00", import_kwh=9)
    bench.meter("ash", "2025-07-03 10:00", import_kwh=1)
    bench.tick("2025-07-04 00:20")
    more = {"data_dir": ".", "http": {"port": free_port()}, "mqtt": {"logins": True}, "workers": 1}
    (folder / "elm.yaml").write_text(json.dumps(description(**changes, **more)))
    rows = [f"{bench.iso(f'{DAY} 12:{minute}')},ash,1,0\n" for minute in ("00", "15")]
    (folder / "june.csv").write_text("".join(["time,member,import_kwh,export_kwh\n", *rows]))
    return bench, folder / "elm.yaml"


def _published(bench):
    for record in (record for each in ANNOUNCED for record in bench.records(each)):
        for topic, payload in announce(record, bench.settings):
            yield from _paths(payload, f"published {ID.sub('<id>', topic)}")


def _logged(bench):
    facts = bench.facts(DAY)
    start, end = facts.day.start, facts.day.end
    logged = [*points.energy_points(facts.energy, start)]
    logged += points.sample_points(bench.ledger.readings(["ash"], start, end), start, end)
    logged += [
        p for each in points.LOGGED for record in bench.records(each) for p in points.record_points(record)
    ]
    for measurement, tags, fields, _ in logged:
        yield from (f"logged {measurement} {name}" for name in (*tags, *fields))


def _answered(bench, config):
    board = Board(fixed(load_config(config)), bench.ledger, bench.clock)
    health = Health(status="ok", messages_stored=0, messages_rejected=0, jobs_failed=0, influx="off")
    token = bench.ledger.tokens.issue("operator", None, "", bench.clock.now())
    with (
        listen(LOOPBACK, 0, "") as listener,
        serving(listener, Site(board, Months(board, run_serially), lambda: health)),
        httpx.Client(headers={"Authorization": f"Bearer {token}"}, trust_env=False, timeout=60) as client,
    ):
        client.base_url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        for path, methods in client.get("/api/openapi.json").json()["paths"].items():
            for method in methods if "{car}" not in path or "car" in bench.settings.by_id else ():
                yield from _paths(_asked(client, method, path), f"route {method.upper()} {path}")
        metrics = re.findall(r"^commonwatt_(\w+)", client.get("/metrics").text, re.MULTILINE)
    yield from (f"metric {name}" for name in metrics)


def _asked(client, method, path):
    address = path.format(day=DAY, month=MONTH, member="birch" if "{car}" in path else "ash", car="car")
    query = {"from": DAY, "to": DAY} if path.endswith("readings") else {}
    trip = {"departure": "2025-07-05T07:00:00+02:00", "target_soc": 0.8} if method == "put" else None
    return client.request(method, address, params=query, json=trip).raise_for_status().json()


def _printed(bench, config, lines):
    (held,) = bench.ledger.find(Held)
    for line in lines:
        name, *flags = line.format(folder=config.parent, held=held.id).split()
        done = CliRunner().invoke(app, [name, str(config), *flags, "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        yield from _paths(json.loads(done.stdout), f"printed {name}")


def _given(bench):
    """The attributes that a market's steps may read."""
    archive = Archive(bench.settings, bench.ledger)
    facts = bench.facts(DAY)
    _, planned = archive.market_on(facts.day)
    things = {"Facts": facts, "Planned": planned, "SlotCase": planned.case, "Limits": bench.settings.solver}
    things |= {"MarketDay": MarketDay(facts, planned), "Outlook": Outlook(facts, 0, {})}
    for name, attributes in GIVEN.items():
        attrgetter(*attributes)(things[name])
        yield from (f"python commonwatt.markets.{name}.{each}" for each in attributes)


def _paths(value, at):
    yield at
    for each in value if isinstance(value, list) else ():
        yield from _paths(each, at)
    for name, part in value.items() if isinstance(value, dict) else ():
        is_id = ID.fullmatch(name) or at.endswith("curves")
        yield from _paths(part, f"{at} {'<id>' if is_id else name}")
