import json
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

import pytest

from commonwatt_adapters.ledger.entry_bodies import decode
from commonwatt_adapters.offline.community import load_config
from tests.builders import description
from tests.servers import COMMONWATT, free_port

SECRET = "hunter2/@:%"


def configure(folder=Path(), **changes):
    (folder / "elm.yaml").write_text(json.dumps(description(mechanism={"kind": "sharing"}, **changes)))
    return folder / "elm.yaml"


def test_a_secret_comes_from_the_environment_or_from_a_file_beside_the_configuration(tmp_path, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", SECRET)
    (tmp_path / "token").write_text("t0ken\n")
    (tmp_path / "url").write_text("http://me:pw@127.0.0.1:1\r\n")
    mqtt = {"url": "mqtt://me@127.0.0.1:1", "password": {"env": "MQTT_PASSWORD"}}
    influx = {"url": {"file": "url"}, "token": {"file": "token"}}
    config = load_config(configure(tmp_path, mqtt=mqtt, influx=influx))
    assert unquote(config.mqtt.address.password) == SECRET and config.mqtt.address.port == 1
    assert (config.influx.token.get_secret_value(), config.influx.address.password) == ("t0ken", "pw")
    assert "hunter2" not in repr(config) + config.model_dump_json()


@pytest.mark.parametrize(
    ("mqtt", "said"),
    [
        ({"url": {"env": "NO_SUCH_VARIABLE"}}, "mqtt.url needs the environment variable NO_SUCH_VARIABLE"),
        ({"url": {"env": SECRET}}, "is empty or not set"),
        ({"url": {"file": SECRET}}, "mqtt.url names a file that cannot be read: no such file"),
        ({"url": {"file": "secret"}}, "mqtt.url must have the form"),
        ({"url": {SECRET: SECRET}}, "{env: NAME} or {file: PATH}"),
        ({"url": "mqtt://127.0.0.1:1", "password": SECRET}, "mqtt.password needs a user"),
        ({"url": "mqtt://me@127.0.0.1:1", "logins": True}, "mqtt.rules_dir is needed too"),
        ({"url": "mqtts://127.0.0.1:1", "ca_file": "secret"}, "holds no certificate"),
        ({"cert_file": "secret"}, "mqtt.key_file is missing"),
        ({"cert_file": "secret", "key_file": "secret"}, "must be a certificate and its key"),
        *(({"host": host}, "mqtt.host would let anyone") for host in ("0.0.0.0", "::", "", "192.0.2.1")),
    ],
)
def test_a_wrong_setting_is_named_without_its_secret(run, mqtt, said):
    Path("secret").write_text(SECRET)
    configure(mqtt=mqtt, http={"port": free_port()})
    error = run("check elm.yaml", fails=True)
    assert said in error and "hunter2" not in error


def test_no_secret_reaches_a_log_an_error_or_the_ledger(run, tmp_path):
    Path("secret").write_text(SECRET)
    secret, nowhere = {"file": "secret"}, f"me@127.0.0.1:{free_port()}"
    configure(
        mqtt={"url": f"mqtt://{nowhere}", "password": secret, "logins": True, "rules_dir": "var/rules"},
        influx={"url": f"http://{nowhere}", "password": secret, "token": secret},
        http={"port": free_port()},
        workers=1,
    )
    Path("m.csv").write_text("time,member,import_kwh,export_kwh\n2025-06-01T00:00:00+02:00,ash,1,0\n")
    said = run("import elm.yaml m.csv --minutes 15") + run("settle elm.yaml --month 2025-06 --final")
    said += run("check elm.yaml", fails=True) + run("explain elm.yaml --month 2025-06 --member ash --json")
    with subprocess.Popen([*COMMONWATT, "run", "elm.yaml"], stderr=subprocess.PIPE, text=True) as service:
        for line in service.stderr:
            said += line
            if "the copy in InfluxDB is behind" in line:
                service.send_signal(signal.SIGTERM)
    assert "no broker" in said and "cannot reach" in said and "hunter2" not in said
    assert not [f for f in (tmp_path / "var").rglob("*") if f.is_file() and b"hunter2" in f.read_bytes()]
    with closing(sqlite3.connect("var/ledger.sqlite")) as ledger:
        bodies = [repr(decode(*row)).encode() for row in ledger.execute("SELECT kind, body FROM entries")]
    assert any(b"terms" in body for body in bodies) and not any(b"hunter2" in body for body in bodies)


def test_mqtt_login_says_what_is_wrong_and_lists_no_password(run):
    assert "set mqtt.logins: true" in run("mqtt-login elm.yaml --member ash", fails=True)
    configure(mqtt={"logins": True})
    assert "exactly one of --operator, --member" in run("mqtt-login elm.yaml", fails=True)
    assert "no such member" in run("mqtt-login elm.yaml --member oak", fails=True)
    assert "no login has that user" in run("mqtt-login elm.yaml --revoke ash", fails=True)
    assert "commonwatt/elm/meter/ash" in run("mqtt-login elm.yaml --member ash")
    assert json.loads(run("mqtt-login elm.yaml --list --json")) == [{"user": "ash-1", "member": "ash"}]
