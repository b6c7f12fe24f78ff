"""Real servers and real Commonwatt processes, on free loopback ports."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from tempfile import mkdtemp
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import psycopg
import pytest

from commonwatt_adapters.broker.client import new_client
from commonwatt_adapters.host.sockets import accepts_connections

ROOT = Path(__file__).resolve().parents[1]
COMMONWATT = [sys.executable, "-m", "commonwatt_adapters.cli"]
direct = build_opener(ProxyHandler({}))
# The system hands out ports from 32768 up, also one that a server has yet to take or has left for a restart.
# So each test process has a block of its own below that.
BLOCK = 120
BLOCKS = 100


@cache
def _block():
    """Return a socket on a block's first port, which keeps other processes out of it, and its other ports."""
    for n in range(BLOCKS):
        first = 20_000 + (os.getpid() + n) % BLOCKS * BLOCK
        with suppress(OSError):
            return socket.create_server(("127.0.0.1", first)), cycle(range(first + 1, first + BLOCK))
    raise OSError(f"all {BLOCKS} blocks of ports are taken")


def free_port():
    for port in islice(_block()[1], BLOCK):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError(f"all {BLOCK} ports of this process are taken")


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def commonwatt(*arguments, succeeds=True, **options):
    done = subprocess.run([*COMMONWATT, *map(str, arguments)], capture_output=True, text=True, **options)
    assert (done.returncode == 0) == succeeds, done.stderr or done.stdout
    assert "Traceback" not in done.stderr and "a fault in Commonwatt" not in done.stderr, done.stderr
    return done


def program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    return found or pytest.skip(f"{name} is not installed")


class Process:
    """It can be stopped and started again, with the same port and data."""

    options = {}

    def __init__(self, command, port, log):
        self.command, self.port, self.log = command, port, log

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, **self.options)
        eventually(lambda: self.process.poll() is not None or self.is_up())
        assert self.process.poll() is None, self.log.read_text()

    def is_up(self):
        return accepts_connections(self.port)

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Mosquitto(Process):
    def __init__(self, folder, more="allow_anonymous true"):
        port, settings = free_port(), folder / "mosquitto.conf"
        here = (
            f"listener {port} 127.0.0.1\npersistence_location {folder}/\nuser {getpass.getuser()}\n{more}\n"
        )
        settings.write_text((ROOT / "deploy" / "mosquitto.conf").read_text() + here)
        super().__init__([program("mosquitto"), "-c", settings], port, folder / "mosquitto.log")
        self.url = f"mqtt://127.0.0.1:{port}"


class Postgres(Process):
    """Its data is in a folder of its own, since as root it runs as a user who cannot enter pytest's."""

    PASSWORD = "open-sesame"

    def __init__(self, folder):
        debians = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        initdb = Path(debians[-1] if debians else program("initdb")).resolve()
        self._home, port, self._databases = Path(mkdtemp(prefix="commonwatt-postgres-")), free_port(), 0
        self.options = {"cwd": self._home}
        if os.geteuid() == 0:
            shutil.chown(self._home, "postgres", "postgres")
            self.options |= {"user": "postgres", "group": "postgres", "extra_groups": []}
        (self._home / "password").write_text(self.PASSWORD)
        (self._home / "password").chmod(0o644)
        setup = "-D data -U commonwatt --pwfile password -A password -E UTF8 --no-locale --no-sync"
        subprocess.run([initdb, *setup.split()], check=True, capture_output=True, **self.options)
        # What a killed process has written is not lost, so only a power cut would need fsync.
        settings = f"-D data -h 127.0.0.1 -p {port} -c unix_socket_directories= -c fsync=off"
        super().__init__([initdb.with_name("postgres"), *settings.split()], port, folder / "postgres.log")
        self.url = f"postgresql://commonwatt:{self.PASSWORD}@127.0.0.1:{port}/postgres"

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._home)

    def new_database(self):
        """Its URL."""
        self._databases += 1
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE ledger_{self._databases}")
        return f"{self.url.removesuffix('postgres')}ledger_{self._databases}"

    def is_up(self):
        try:
            psycopg.connect(self.url, connect_timeout=10).close()
        except psycopg.OperationalError:
            return False
        return True

    def stop(self):
        self.process.send_signal(signal.SIGINT)  # On SIGTERM it would wait for its clients.
        return self.process.wait(60)

    def kill(self):
        """With its children, which would keep it from starting again."""
        self.process.send_signal(signal.SIGSTOP)
        children = [stat for stat in Path("/proc").glob("[0-9]*/stat") if _state(stat)[1] == self.process.pid]
        for stat in children:
            os.kill(int(stat.parent.name), signal.SIGKILL)
        super().kill()
        eventually(lambda: all(_state(stat)[0] in "ZX" for stat in children))


def _state(stat):
    """A process's state, and its parent."""
    try:
        state, parent = stat.read_text().rpartition(")")[2].split()[:2]
    except (OSError, ValueError):
        return "X", 0
    return state, int(parent)


def shipped_logins(rules_dir):
    shipped = (ROOT / "deploy" / "mosquitto-logins.conf").read_text()
    return shipped.replace("/var/lib/commonwatt-mosquitto", str(rules_dir))


class InfluxDB(Process):
    def __init__(self, folder, login=False, most_tag_values=0):
        port, settings = free_port(), folder / "influxdb.conf"
        settings.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            meta = {{dir = "{folder}/meta"}}
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            max-values-per-tag = {most_tag_values}
            max-series-per-database = 0
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{port}"
            auth-enabled = {str(login).lower()}
        """)
        super().__init__([program("influxd"), "-config", settings], port, folder / "influxdb.log")
        self.url = f"http://127.0.0.1:{port}"

    def query(self, text, database="commonwatt"):
        """Rows as dictionaries, with times in seconds."""
        form = urlencode({"q": text, "db": database, "epoch": "s"}).encode()
        with direct.open(f"{self.url}/query", form) as answer:
            series = json.load(answer)["results"][0].get("series", [])
        return [dict(zip(each["columns"], row, strict=True)) for each in series for row in each["values"]]


class Service(Process):
    """`commonwatt run`."""

    def __init__(self, folder, description, broker=None):
        self.config, mqtt_port = folder / "elm.yaml", free_port()
        self.broker_url = broker.url if broker else f"mqtt://127.0.0.1:{mqtt_port}"
        super().__init__([*COMMONWATT, "run", self.config], free_port(), folder / "commonwatt.log")
        mqtt = {"url": broker.url} if broker else {"port": mqtt_port}
        self.config.write_text(json.dumps({**description, "mqtt": mqtt, "http": {"port": self.port}}))

    def is_up(self):
        return accepts_connections(self.port) and self.health()["status"] == "ok"

    def health(self):
        with direct.open(f"http://127.0.0.1:{self.port}/healthz") as answer:
            return json.load(answer)


class Gateway:
    """A client that remembers the newest message on each topic that it subscribes to."""

    def __init__(self, url, *topics):
        self.heard, self._client, connected = {}, new_client(urlsplit(url)), threading.Event()

        def on_connect(client, *_):
            for topic in topics:
                client.subscribe(f"commonwatt/elm/{topic}", 1)
            connected.set()

        def on_message(_, __, message):
            topic = message.topic.removeprefix("commonwatt/elm/")
            if message.payload:
                self.heard[topic] = json.loads(message.payload)
            else:
                self.heard.pop(topic, None)

        self._client.on_connect, self._client.on_message = on_connect, on_message
        self._client.loop_start()
        assert connected.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, payload, retain=False):
        return self.publish(f"commonwatt/elm/{topic}", payload, retain)

    def publish(self, topic, payload, retain=False):
        """Returns what tells when the broker has it."""
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        return self._client.publish(topic, payload, qos=1, retain=retain)
