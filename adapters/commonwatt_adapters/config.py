"""The configuration file: the daemon's settings, and where its connections lead."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from commonwatt.markets.registry import MARKETS
from commonwatt.schema import Frozen, Misfit, Refused
from commonwatt_adapters.files.documents import read_document
from commonwatt_adapters.gateways.settings import Wired
from commonwatt_adapters.workers import Where

# NATS lets a session have 65,535 messages unacknowledged, and reserves 1,024 for each subscription. Our own
# topics take 14 of those 63.
EMBEDDED_SUBSCRIPTIONS = 49

Port = Annotated[int, Field(ge=1, le=65535)]


def _url(*schemes: str) -> Callable[[SecretStr], SecretStr]:
    """Addresses are secrets, as they may hold a password."""

    def check(url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            sound = parts.scheme in schemes and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound:
            raise ValueError(f"must have the form {schemes[0]}://host:port")
        return url

    return check


def without_login(url: SplitResult) -> str:
    return url._replace(netloc=url.netloc.rpartition("@")[2]).geturl().rstrip("/")


class Mqtt(Frozen):
    """The broker."""

    url: Annotated[SecretStr, AfterValidator(_url("mqtt", "mqtts"))] | None = None
    """`mqtt://host:1883` or `mqtts://user:password@host:8883`. Leave it out for the embedded broker."""
    port: Port = 1883
    """The embedded broker's port, on 127.0.0.1."""

    @model_validator(mode="after")
    def _names_one_broker(self) -> Self:
        if self.url and "port" in self.model_fields_set:
            raise Misfit("is only for the embedded broker; write the port in url", "port")
        return self

    @property
    def address(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value() if self.url else f"mqtt://127.0.0.1:{self.port}")

    def filter_for(self, topic: str) -> str:
        """The embedded broker allows few subscriptions, so there devices of one kind share theirs."""
        first, *rest = topic.split("/")
        return topic if self.url else "/".join([first, *("+" for _ in rest[:-1]), *rest[-1:]])


class Http(Frozen):
    """The web server."""

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: Port = 8080
    """The port to listen on."""

    @property
    def address(self) -> str:
        """Where a browser on this machine finds it."""
        host = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}"


class Influx(Frozen):
    """InfluxDB 1.x, or 2.x if `bucket` is given."""

    url: Annotated[SecretStr, AfterValidator(_url("http", "https"))]
    """`http://host:8086`, or for a 1.x with a login `http://user:password@host:8086`."""
    database: str = "commonwatt"
    """For 1.x. It is created if it does not exist."""
    bucket: str | None = None
    """For 2.x."""
    org: str | None = None
    """For 2.x."""
    token: SecretStr | None = None
    """For 2.x."""

    @model_validator(mode="after")
    def _is_one_version(self) -> Self:
        if (self.bucket is None) != (self.org is None):
            raise Misfit("is missing; InfluxDB 2.x needs bucket and org", "org" if self.bucket else "bucket")
        return self

    @property
    def address(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value())


class Config(Wired):
    data_dir: Path = Path("var")
    """Holds the ledger and the embedded broker's queue. It is relative to the configuration file."""
    mqtt: Mqtt = Field(default_factory=Mqtt)
    """The broker."""
    http: Http = Field(default_factory=Http)
    """The web server."""
    influx: Influx | None = None
    """Where to keep a copy of the ledger for dashboards."""
    workers: Where = None
    """Where long work runs: a number of local processes, or a Dask scheduler such as `tcp://host:8786`.

    Leave it out for one process per core; 1 starts none.
    """

    @model_validator(mode="after")
    def _suits_its_broker(self) -> Self:
        for topic, at in () if self.mqtt.url else self.foreign_topics():
            if " " in topic:
                advice = "rename the device, or run Mosquitto and set mqtt.url"
                raise Misfit(f"has a space, for which the embedded broker drops a client; {advice}", *at)
        heard = [*(t for gateway in self.gateways for t in gateway.topics), *(f.topic for f in self.feeds)]
        if (
            not self.mqtt.url
            and (needed := len({*map(self.mqtt.filter_for, heard)})) > EMBEDDED_SUBSCRIPTIONS
        ):
            limit = f"the embedded broker allows {EMBEDDED_SUBSCRIPTIONS}; run Mosquitto and set mqtt.url"
            raise Misfit(f"and feeds need {needed} subscriptions, and {limit}", "gateways")
        return self

    @property
    def ledger_path(self) -> Path:
        return self.data_dir / "ledger.sqlite"

    @property
    def address_path(self) -> Path:
        """While the service runs, this file says where its pages are."""
        return self.data_dir / "address"


def load_config(path: Path) -> Config:
    config = read_document(path).parse(Config)
    return config.model_copy(update={"data_dir": path.absolute().parent / config.data_dir.expanduser()})


def example(mechanism: str) -> Path:
    """A wheel carries the examples inside the package; a checkout has them at its top."""
    if mechanism not in MARKETS:
        raise Refused(f"there is no mechanism {mechanism!r}; choose one of {', '.join(MARKETS)}")
    package = Path(__file__).parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parents[1] / "config"
    return folder / f"{mechanism}.yaml"
