"""The configuration file has the daemon's settings, and says where its connections lead."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import SplitResult

from pydantic import AfterValidator, Field, model_validator

from commonwatt.markets.registry import MARKETS
from commonwatt.operations.tariff_advice import tariff_advice
from commonwatt.schema import Frozen, InvalidSetting, Refused
from commonwatt_adapters.configuration.gateways import DeviceSettings
from commonwatt_adapters.configuration.ledger import LedgerPlace, LedgerServer, Postgres
from commonwatt_adapters.configuration.workers import WorkersSetting
from commonwatt_adapters.documents.document import read_document
from commonwatt_adapters.host.addresses import require_user, url_of, with_password
from commonwatt_adapters.host.references import NearbyPath, Secret, relative_to
from commonwatt_adapters.host.sockets import LOOPBACK, is_loopback, local_address, with_port

# NATS lets a session have 65,535 messages unacknowledged, and reserves 1,024 for each subscription. Our own
# topics take 14 of those 63.
EMBEDDED_SUBSCRIPTIONS = 49
# The sessions among which split ingest divides the meters. Brokers keep them, so it must never change.
SHARDS = 12

# These keys are read only as the service starts.
CONNECTIONS = "data_dir", "ledger", "mqtt", "http", "influx", "workers"

Port = Annotated[int, Field(ge=1, le=65535)]


def without_login(url: SplitResult) -> str:
    return url._replace(netloc=url.netloc.rpartition("@")[2]).geturl().rstrip("/")


class Mqtt(Frozen):
    """These keys name the MQTT broker, or set up the embedded one."""

    url: Annotated[Secret, AfterValidator(url_of("mqtt", "mqtts"))] | None = None
    """`mqtt://host:1883` or `mqtts://user@host:8883`. Leave it out for the embedded broker."""
    password: Secret | None = None
    """For the user in `url`. Like every [secret](../deploying.md#secrets-and-tls), it can be kept apart."""
    ca_file: NearbyPath | None = None
    """The authority that signed the certificate of the broker in `url`, if it is a private one."""
    logins: bool = False
    """Whether each gateway needs a login from `commonwatt mqtt-login`, and is kept to its own topics."""
    rules_dir: NearbyPath | None = None
    """With `url` and `logins`, the folder in which to keep Mosquitto's `passwords` and `acl`."""
    host: str = LOOPBACK
    """The address that the embedded broker listens on. Any but a loopback address needs `logins`."""
    port: Port = 1883
    """The embedded broker's port."""
    cert_file: NearbyPath | None = None
    """The embedded broker's certificate chain. With it, the broker speaks only TLS."""
    key_file: NearbyPath | None = None
    """The private key of that certificate."""
    ingest_parts: Annotated[int, Field(ge=1, le=SHARDS)] = 1
    """Above 1, so many [processes of their own](../deploying.md#many-meters) store the meters' readings."""

    @model_validator(mode="after")
    def _names_one_broker(self) -> Self:
        if self.url and "port" in self.model_fields_set:
            raise InvalidSetting("is only for the embedded broker; write the port in url", "port")
        for key in ("host", "cert_file", "key_file") if self.url else ("password", "ca_file", "rules_dir"):
            if key in self.model_fields_set:
                whose = "the embedded broker" if self.url else "a broker named in url"
                raise InvalidSetting(f"is only for {whose}; leave it out", key)
        if self.ingest_parts > 1 and not self.url:
            raise InvalidSetting("is more than the embedded broker can serve; set mqtt.url", "ingest_parts")
        return self

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        require_user(self.url, self.password)
        if not self.logins and not is_loopback(self.host):
            advice = "set mqtt.logins: true, and make each gateway's with commonwatt mqtt-login"
            raise InvalidSetting(f"would let anyone on the network read every meter; {advice}", "host")
        if bool(self.cert_file) != bool(self.key_file):
            missing = "key_file" if self.cert_file else "cert_file"
            raise InvalidSetting("is missing; TLS needs cert_file and key_file", missing)
        if self.ca_file and self.address.scheme != "mqtts":
            raise InvalidSetting("is only for TLS; begin url with mqtts", "ca_file")
        if self.url and self.logins != bool(self.rules_dir):
            missing = "rules_dir" if self.logins else "logins"
            raise InvalidSetting(
                "is needed too; Mosquitto's logins are files that we keep in rules_dir", missing
            )
        if self.url and self.logins and not self.address.password:
            raise InvalidSetting(
                "is missing; with logins the service needs a user and password too", "password"
            )
        return self

    @property
    def address(self) -> SplitResult:
        if self.url:
            return with_password(self.url.get_secret_value(), self.password)
        scheme, user = "mqtts" if self.cert_file else "mqtt", "commonwatt@" if self.password else ""
        return with_password(
            f"{scheme}://{user}{with_port(local_address(self.host), self.port)}", self.password
        )

    def advice(self) -> list[str]:
        if self.cert_file or is_loopback(self.host):
            return []
        return ["MQTT passwords and readings cross the network in the clear; set mqtt.cert_file and key_file"]

    def filter_for(self, topic: str) -> str:
        """Return the filter for a topic. The embedded broker allows few, so there like devices share one."""
        first, *rest = topic.split("/")
        return topic if self.url else "/".join([first, *("+" for _ in rest[:-1]), *rest[-1:]])


class Http(Frozen):
    """These keys say where the pages are served."""

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: Port = 8080
    """The port to listen on."""

    @property
    def address(self) -> str:
        """Return the address at which a browser on this machine finds the pages."""
        return f"http://{with_port(local_address(self.host), self.port)}"


class Influx(Frozen):
    """These keys name a server of InfluxDB 1.x, or of 2.x if `bucket` is given."""

    url: Annotated[Secret, AfterValidator(url_of("http", "https"))]
    """`http://host:8086`, or for a 1.x with a login `http://user@host:8086`."""
    password: Secret | None = None
    """For the user in `url`."""
    database: str = "commonwatt"
    """For 1.x. It is created if it does not exist."""
    bucket: str | None = None
    """For 2.x."""
    org: str | None = None
    """For 2.x."""
    token: Secret | None = None
    """For 2.x."""

    @model_validator(mode="after")
    def _is_one_version(self) -> Self:
        require_user(self.url, self.password)
        if (self.bucket is None) != (self.org is None):
            raise InvalidSetting(
                "is missing; InfluxDB 2.x needs bucket and org", "org" if self.bucket else "bucket"
            )
        return self

    @property
    def address(self) -> SplitResult:
        return with_password(self.url.get_secret_value(), self.password)


class Config(DeviceSettings):
    data_dir: Path = Path("var")
    """Holds the ledger and the embedded broker's queue. It is relative to the configuration file."""
    ledger: Postgres | None = None
    """Leave it out for a SQLite file in `data_dir`."""
    mqtt: Mqtt = Field(default_factory=Mqtt)
    """The broker."""
    http: Http = Field(default_factory=Http)
    """The web server."""
    influx: Influx | None = None
    """Where to keep a copy of the ledger for dashboards."""
    workers: WorkersSetting = None
    """Where long work runs: a number of local processes, or a Dask scheduler such as `tcp://host:8786`.

    Leave it out for one process per core; 1 starts none.
    """

    @model_validator(mode="after")
    def _suits_its_broker(self) -> Self:
        for topic, at in () if self.mqtt.url else self.foreign_topics():
            if " " in topic:
                advice = "rename the device, or run Mosquitto and set mqtt.url"
                raise InvalidSetting(
                    f"has a space, for which the embedded broker drops a client; {advice}", *at
                )
        heard = [*(t for gateway in self.gateways for t in gateway.topics), *(f.topic for f in self.feeds)]
        if (
            not self.mqtt.url
            and (needed := len({*map(self.mqtt.filter_for, heard)})) > EMBEDDED_SUBSCRIPTIONS
        ):
            limit = f"the embedded broker allows {EMBEDDED_SUBSCRIPTIONS}; run Mosquitto and set mqtt.url"
            raise InvalidSetting(f"and feeds need {needed} subscriptions, and {limit}", "gateways")
        return self

    def advice(self) -> list[str]:
        """Return what is allowed, and yet is probably not meant."""
        on_terms = [self.lacking] if self.lacking else [*self.mechanism.check(self), *tariff_advice(self)]
        return [*self.mqtt.advice(), *on_terms]

    @property
    def ledger_path(self) -> Path:
        return self.data_dir / "ledger.sqlite"

    @property
    def ledger_place(self) -> LedgerPlace:
        return (
            LedgerServer(self.ledger.address, self.data_dir, self.ledger_path)
            if self.ledger
            else self.ledger_path
        )

    @property
    def address_path(self) -> Path:
        """While the service runs, this file says where its pages are."""
        return self.data_dir / "address"


def read_config(path: Path) -> Config:
    """Return what the file itself says. Its ledger may have the members and the tariff."""
    with relative_to(path.absolute().parent):
        config = read_document(path).parse(Config)
    return config.model_copy(update={"data_dir": path.absolute().parent / config.data_dir.expanduser()})


def example(mechanism: str) -> str:
    """A wheel carries the examples inside the package; a checkout has them at its top."""
    if mechanism not in MARKETS:
        raise Refused(f"there is no mechanism {mechanism!r}; choose one of {', '.join(MARKETS)}")
    package = Path(__file__).parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parents[1] / "config"
    if (own := folder / f"{mechanism}.yaml").exists():
        return own.read_text(encoding="utf-8")
    without_title = (folder / "sharing.yaml").read_text(encoding="utf-8").partition("\n")[2]
    return without_title.replace("{kind: sharing}", f"{{kind: {mechanism}}}")
