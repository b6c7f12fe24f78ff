import csv
import threading
from contextlib import closing, contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.error import HTTPError
from urllib.parse import parse_qs, urlsplit

import pytest

from commonwatt.calendar import iso
from commonwatt_adapters.configuration.config import Influx
from commonwatt_adapters.outputs.influx.copier import Copier
from commonwatt_adapters.outputs.influx.points import line
from commonwatt_adapters.outputs.influx.server import InfluxServer, Unavailable
from tests.bench import Bench
from tests.builders import description
from tests.servers import Gateway, InfluxDB, Service, commonwatt, direct, eventually

JUNE = 1_748_728_800


@pytest.fixture
def influx(tmp_path):
    with InfluxDB(tmp_path) as server:
        yield server


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path, "2025-06-04 12:00")
    bench.meter("ash", "2025-06-04 00:00", import_kwh=0)
    bench.meter("ash", "2025-06-04 00:15", import_kwh=0.5)
    return bench


def copy(bench, **settings):
    with closing(InfluxServer(Influx(**settings))) as server:
        copier = Copier("elm", bench.ledger, server)
        copier.catch_up()
    return copier.problem


def imports(influx, database="commonwatt"):
    return [row["import_kwh"] for row in influx.query("SELECT * FROM readings", database)]


def test_influxdb_equals_the_ledger_after_an_outage(tmp_path, influx):
    def send(first, stop, kwh):
        for n in range(first, stop):
            gateway.send("meter/ash", {"start": iso(JUNE + 900 * n), "minutes": 15, "import_kwh": kwh * n})
            gateway.send("meter/birch", {"time": iso(JUNE + 1300 * n), "import_total_kwh": n * n / 7})

    def copied():
        rows = influx.query("SELECT * FROM readings")
        return {(r["meter"], r["time"]): (r["import_kwh"], r["export_kwh"], r["quality"]) for r in rows}

    elm = description(mechanism={"kind": "coupon"}, influx={"url": influx.url})
    with Service(tmp_path, elm) as service, Gateway(service.broker_url) as gateway:
        send(0, 50, 0.25)
        eventually(copied)
        influx.stop()
        send(40, 100, 0.5)
        eventually(
            lambda: service.health()["influx"] == "behind" and service.health()["messages_stored"] >= 220
        )
        service.kill()
        service.start()
        influx.start()
        ledger = {
            (r["meter"], datetime.fromisoformat(r["start"]).timestamp()): (
                float(r["import_kwh"]),
                float(r["export_kwh"]),
                r["quality"],
            )
            for r in csv.DictReader(commonwatt("export", service.config, "readings").stdout.splitlines())
        }
        eventually(lambda: copied() == ledger and influx.query("SELECT * FROM dispatch"))
        assert len(ledger) == 100 + 143 and service.health()["influx"] == "ok"


def test_the_demo_logs_its_whole_cycle(influx):
    commonwatt("demo", "--days", 1, "--exit", "--influx", influx.url)
    found = {row["name"] for row in influx.query("SHOW MEASUREMENTS")}
    assert found >= {"readings", "forecasts", "plan", "prices", "dispatch", "bills", "demand_curve", "solver"}
    assert len(influx.query("SELECT curtailed_kw FROM dispatch")) >= 96
    (books,) = influx.query("SELECT * FROM books")
    assert sum(row["total"] for row in influx.query("SELECT total FROM bills")) == pytest.approx(
        books["billed"]
    )
    assert {row["fieldType"] for row in influx.query("SHOW FIELD KEYS")} == {"float", "string"}


def test_a_line_of_a_bill_may_have_any_name(influx):
    fields = {'tax:VAT 20, "new"=ü': 1, "levy\\": 2}
    with closing(InfluxServer(Influx(url=influx.url))) as server:
        server.create_database()
        server.write([line("elm", ("bills", {"member": "ash"}, fields, JUNE))])
    (row,) = influx.query("SELECT * FROM bills")
    assert (row['tax:VAT 20, "new"=ü'], row["levy/"]) == (1, 2)


def test_a_database_that_was_lost_is_filled_again_from_the_start(bench, influx):
    copy(bench, url=influx.url)
    influx.query("DROP DATABASE commonwatt")
    bench.meter("ash", "2025-06-04 00:30", import_kwh=2)
    assert copy(bench, url=influx.url) is None and imports(influx) == [0, 0.5, 2]


def test_a_forecast_that_runs_past_the_end_of_influxdbs_time_holds_up_nothing(bench, influx, monkeypatch):
    monkeypatch.setattr("commonwatt_adapters.outputs.influx.copier.LINES_AT_ONCE", 500)
    bench.series("forecast/ash", "2025-06-04 00:00", [1] * 2500, minutes=60 * 24 * 60)
    assert copy(bench, url=influx.url) is None and imports(influx) == [0, 0.5]


def test_a_meter_beyond_influxdbs_limit_is_waited_for_and_not_dropped(tmp_path, bench):
    with InfluxDB(tmp_path, most_tag_values=1) as influx:
        assert copy(bench, url=influx.url) is None
        bench.meter("birch", "2025-06-04 00:00", import_kwh=2)
        assert "set max-values-per-tag and max-series-per-database to 0" in copy(bench, url=influx.url)
        influx.stop()
        settings = tmp_path / "influxdb.conf"
        settings.write_text(settings.read_text().replace("per-tag = 1", "per-tag = 0"))
        influx.start()
        assert copy(bench, url=influx.url) is None
        assert sorted(imports(influx)) == [0, 0.5, 2]


def test_a_login_is_used_and_a_wrong_one_is_reported_without_its_password(tmp_path, bench):
    with InfluxDB(tmp_path, login=True) as influx:
        influx.query("CREATE USER me WITH PASSWORD 'p@ss' WITH ALL PRIVILEGES")
        wrong = influx.url.replace("//", "//me:guess@")
        problem = copy(bench, url=wrong)
        assert "401" in problem and "guess" not in problem
        with pytest.raises(Unavailable, match="401"):
            InfluxServer(Influx(url=wrong)).try_writing()
        assert copy(bench, url=influx.url.replace("//", "//me:p%40ss@")) is None


@contextmanager
def as_version_2(influx, seen):
    """Debian's InfluxDB is 1.x, so the 2.x address of a write is rewritten for it."""

    class Rewriter(BaseHTTPRequestHandler):
        def do_POST(self):
            address = urlsplit(self.path)
            query = {name: value for name, (value,) in parse_qs(address.query).items()}
            seen.append((address.path, query["org"], self.headers["Authorization"]))
            body = self.rfile.read(int(self.headers["Content-Length"]))
            try:
                status = direct.open(
                    f"{influx.url}/write?db={query['bucket']}&precision={query['precision']}", body
                ).status
            except HTTPError as error:
                status = error.code
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Rewriter) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def test_version_2_gets_the_same_points_with_its_token(bench, influx):
    seen = []
    with as_version_2(influx, seen) as url:
        version_2 = {"url": url, "bucket": "energy", "org": "elm", "token": "t0ken"}
        assert "404" in copy(bench, **version_2)
        influx.query("CREATE DATABASE energy")
        assert copy(bench, **version_2) is None
    assert set(seen) == {("/api/v2/write", "elm", "Token t0ken")} and imports(influx, "energy") == [0, 0.5]
