"""`commonwatt check` validates a configuration, gives advice on it and tries its connections."""

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt.words import count
from commonwatt_adapters.broker.client import trust, try_broker
from commonwatt_adapters.broker.embedded import require_certificate
from commonwatt_adapters.cli.screen import say
from commonwatt_adapters.cli.status import running_service
from commonwatt_adapters.configuration.config import CONNECTIONS, Config, without_login
from commonwatt_adapters.host.sockets import accepts_connections, listen
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.errors import Unreachable
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.outputs.influx.server import InfluxServer


def check_config(path: Path) -> None:
    config = load_config(path, with_removed=False)
    assets = sum(len(member.assets) for member in config.members) + len(config.supply)
    size = f"{count(len(config.members), 'member')} and {count(assets, 'asset')}"
    say(f"{path} is valid: {config.community.id} has {size}, in the {config.mechanism.kind} market.")
    for advice in config.advice():
        say(f"Note: {advice}")
    if running_service(config):
        say(f"The service is running, and takes up changes by itself but to {', '.join(CONNECTIONS)}.")
    problems = []
    trials: list[Callable[[Config], str]] = [_ledger, _broker, _http, _influx]
    for trial in trials:
        try:
            print(trial(config), flush=True)
        except (Refused, Unreachable) as problem:
            problems.append(str(problem))
    if problems:
        raise Refused("\n".join(problems))


def _ledger(config: Config) -> str:
    nearest = next(folder for folder in (config.data_dir, *config.data_dir.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise Refused(f"data_dir: {nearest} is not a folder that can be written to")
    if not config.ledger and not config.ledger_path.exists():
        return f"Ledger:   will be created at {config.ledger_path}"
    Database(config.ledger_place).close()
    return f"Ledger:   {config.ledger_place} opens"


def _broker(config: Config) -> str:
    mqtt = config.mqtt
    if not mqtt.url:
        require_certificate(mqtt)
        guards = " and ".join(name for name, on in (("logins", mqtt.logins), ("TLS", mqtt.cert_file)) if on)
        port = _port(config, mqtt.host, mqtt.port, "mqtt.port")
        return f"MQTT:     the embedded broker{guards and f' with {guards}'}, {port}"
    try_broker(mqtt.address, trust(mqtt))
    return f"MQTT:     {without_login(config.mqtt.address)} lets us in"


def _http(config: Config) -> str:
    return f"HTTP:     {_port(config, config.http.host, config.http.port, 'http.port')}"


def _port(config: Config, host: str, port: int, key: str) -> str:
    """A port in use is no fault, as this community's own service may be running or starting."""
    if accepts_connections(port, host):
        return f"{host}:{port} is in use" + ("" if running_service(config) else f"; change {key}")
    listen(host, port, f"change {key}").close()
    return f"{host}:{port} is free"


def _influx(config: Config) -> str:
    if not config.influx:
        return "InfluxDB: none is configured"
    with closing(InfluxServer(config.influx)) as server:
        server.try_writing()
        return f"InfluxDB: {server.name} lets us write"
