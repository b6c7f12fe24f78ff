"""The shipped units and Compose files, as far as they can be tried with no systemd and no Docker running."""

import getpass
import json
import re
import subprocess
import tomllib
from contextlib import suppress
from urllib.parse import urlsplit

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from commonwatt.schema import Refused
from commonwatt_adapters.broker.client import try_broker
from commonwatt_adapters.cli.mqtt_logins import issue_login
from commonwatt_adapters.offline.community import load_config
from tests.servers import ROOT, Process, eventually, free_port, program, shipped_logins

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def test_systemd_finds_nothing_wrong_with_the_units(tmp_path):
    for unit in (DEPLOY / "systemd").iterdir():
        text = unit.read_text().replace("/opt/commonwatt/bin/commonwatt", program("true"))
        (tmp_path / unit.name).write_text(text)
    command = [program("systemd-analyze"), "verify", *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "commonwatt" not in done.stderr, done.stderr


def test_compose_has_no_default_password_and_no_port_beyond_loopback():
    settings = [pair for service in SERVICES.values() for pair in service.get("environment", {}).items()]
    passwords = [value for name, value in settings if "PASSWORD" in name]
    assert passwords and all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in passwords)
    manual = (ROOT / "docs/deploying.md").read_text()
    assert all(value[2:].partition("_PASSWORD")[0] in manual for value in passwords)
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports and all(re.match(r"\$\{\w+:-127\.0\.0\.1\}:", port) for port in ports)
    mounted = {v.partition(":")[0] for s in SERVICES.values() for v in s["volumes"] if v.startswith(".")}
    assert [path for path in mounted - {"./site"} if not (DEPLOY / path).exists()] == []


def test_the_constraints_pin_every_dependency_to_a_version_that_it_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)$", (DEPLOY / "constraints.txt").read_text(), re.MULTILINE))
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    for needed in map(Requirement, project["dependencies"] + project["optional-dependencies"]["pdf"]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("highspy", "1.10.0"),  # It lacks two of the search's options.
        ("paho-mqtt", "2.3.0"),  # Its private methods are unknown.
        ("typer", "0.16.0"),  # With click 8.5 it lets a missing argument through.
    ],
)
def test_a_version_that_does_not_suit_is_not_allowed(name, version):
    needed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    assert version not in next(each for each in needed if each.name == name).specifier


def test_mosquitto_starts_with_the_compose_files_and_learns_of_a_new_login(tmp_path, monkeypatch, capsys):
    port, shipped, rules = free_port(), tmp_path / "shipped", tmp_path / "commonwatt-mosquitto"
    for name in SERVICES["commonwatt"]["environment"]:
        monkeypatch.setenv(name, "s3cret")
    shipped.mkdir()
    (shipped / "mosquitto.conf").write_text((DEPLOY / "mosquitto.conf").read_text())
    (shipped / "mosquitto-logins.conf").write_text(shipped_logins(rules))
    text = (DEPLOY / "compose/mosquitto.conf").read_text().replace("/data/", "/")
    text = text.replace("/mosquitto/", f"{tmp_path}/").replace("listener 1883", f"listener {port} 127.0.0.1")
    (settings := tmp_path / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")
    text = (DEPLOY / "compose/commonwatt.yaml").read_text().replace("/var/lib/", f"{tmp_path}/")
    (config := tmp_path / "elm.yaml").write_text(text.replace("mosquitto:1883", f"127.0.0.1:{port}"))
    issue_login(config, None, as_json=True)

    def is_let_in():
        with suppress(Refused):
            try_broker(urlsplit(f"mqtt://{login['user']}:{login['password']}@127.0.0.1:{port}"))
            return True

    command = ["sh", DEPLOY / "mosquitto-watch.sh", rules, program("mosquitto"), "-c", settings]
    with Process(command, port, tmp_path / "log"):
        try_broker(load_config(config).mqtt.address)
        with pytest.raises(Refused, match="Not authorized"):
            try_broker(urlsplit(f"mqtt://127.0.0.1:{port}"))
        capsys.readouterr()
        issue_login(config, "ash", as_json=True)
        login = json.loads(capsys.readouterr().out)
        eventually(is_let_in)
    assert (tmp_path / "mosquitto.db").exists()
