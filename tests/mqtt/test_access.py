"""Every topic is tried as a stranger and as a neighbour, on both brokers, over TLS."""

import json
import queue
import signal
import ssl
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest
import trustme

from commonwatt.schema import Refused
from commonwatt_adapters.broker.client import new_client, try_broker
from commonwatt_adapters.cli.check import check_config
from commonwatt_adapters.cli.mqtt_logins import issue_login, revoke_login
from commonwatt_adapters.configuration.config import read_config
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.service.running import connected
from tests.builders import description
from tests.servers import Mosquitto, eventually, free_port, shipped_logins

P = "commonwatt/elm/"
NOON = datetime(2025, 6, 4, 12, tzinfo=UTC).timestamp()
CAR = {"id": "car", "kind": "ev", "capacity_kwh": 50, "charge_kw": 11}
# Dots and colons, and one id that begins with another, are what a careless rule gets wrong.
MEMBERS = [
    {"id": "ash", "left": "2025-06-04", "assets": [{"kind": "pv", "peak_kw": 4}]},
    {"id": "ash.b:2", "assets": [{"id": "roof", "kind": "pv", "peak_kw": 4}, CAR]},
    {"id": "cedar", "meter": "ash", "joined": "2025-06-05"},
]
FEEDS = [{"asset": "ash-pv", "topic": "sun/a.sh//now"}, {"asset": "roof", "topic": "/sun/roof"}]
NAMES = "ash", "ash-pv", "ash.b:2", "roof", "car", "cedar"
KINDS = "meter", "forecast", "session", "bid", "envelope", "outage"
PUBLIC = {P + topic for topic in ("prices/now", "prices/2025-06-04", "draft", "status")}
NEIGHBOURS = {f"{P}member/ash.b:2/{topic}" for topic in ("schedule", "setpoint", "account", "statement")}
TOPICS = {
    *(f"{P}{kind}/{name}" for kind in KINDS for name in NAMES),
    *(P + topic for topic in ("health", "signal/import_price", "supply/gas/setpoint", "member/ash/account")),
    *(feed["topic"] for feed in FEEDS),
    *PUBLIC,
    *NEIGHBOURS,
}
WILDCARDS = [
    *("#", "+/#", "+/+/+/+", "$SYS/#", "$MQTT/#", "$MQTT/sub/#", "$MQTT/msgs/#", "$JS/#"),
    *(P + end for end in ("#", "+", "member/#", "member/+/account", "meter/+", "member/*/account", ">")),
]


class Device:
    def __init__(self, address, tls, session="", will=None):
        self.heard, self._answers, self.client = [], queue.Queue(), new_client(address, session, tls)
        self.client.manual_ack_set(False)
        self.client.on_connect = self.client.on_subscribe = lambda *said: self._answers.put(said[3])
        self.client.on_message = lambda _, __, m: self.heard.append((m.topic, m.payload))
        if will:
            self.client.will_set(will, "neighbour", qos=1, retain=True)
        self.client.loop_start()
        assert not self._answers.get(timeout=30).is_failure

    def subscribe(self, *topics, qos=1):
        for topic in topics:
            self.client.subscribe(topic, qos)
            self._answers.get(timeout=30)

    def send(self, topics, payload, qos=1):
        for sent in [self.client.publish(topic, payload, qos, retain=True) for topic in topics]:
            sent.wait_for_publish(30)

    def topics_with(self, payload):
        return {topic for topic, said in list(self.heard) if said == payload.encode()}

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Street:
    def __init__(self, folder, kind, stack, capsys):
        self.path, self.clock, self._stack, self._capsys = (
            folder / "elm.yaml",
            SimulatedClock(NOON),
            stack,
            capsys,
        )
        authority, self.tls, self.mosquitto = trustme.CA(), ssl.create_default_context(), None
        authority.configure_trust(self.tls)
        authority.cert_pem.write_to_path(folder / "ca.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "own.pem")
        mqtt = {"port": free_port(), "cert_file": "own.pem", "key_file": "own.pem"}
        self.port = mqtt["port"]
        if kind == "mosquitto":
            files = f"certfile {folder}/own.pem\nkeyfile {folder}/own.pem\n"
            self.mosquitto = Mosquitto(folder, files + shipped_logins(folder / "rules"))
            self.port = self.mosquitto.port
            mqtt = {"url": f"mqtts://daemon@127.0.0.1:{self.port}", "password": "a:b@c/d%20"}
            mqtt |= {"ca_file": "ca.pem", "rules_dir": "rules"}
        more = {"mqtt": mqtt | {"logins": True}, "http": {"port": free_port()}, "workers": 1}
        elm = description(mechanism={"kind": "sharing"}, members=MEMBERS, feeds=FEEDS, **more)
        self.path.write_text(json.dumps(elm))
        self.logins = {who: self.issue(who) for who in (None, "ash", "ash.b:2", "cedar")}
        if self.mosquitto:
            stack.enter_context(self.mosquitto)
        self.service = stack.enter_context(connected(read_config(self.path), self.clock, durable=False))
        assert self.service.link.online.wait(30)
        self.apply()

    def issue(self, member):
        self._capsys.readouterr()
        issue_login(self.path, member, as_json=True)
        return "{user}:{password}@".format(**json.loads(self._capsys.readouterr().out))

    def apply(self):
        self.service.tend_broker()
        if self.mosquitto:
            self.mosquitto.process.send_signal(signal.SIGHUP)

    def address(self, login):
        return urlsplit(f"mqtts://{login}127.0.0.1:{self.port}")

    def admits(self, login):
        try:
            try_broker(self.address(login), self.tls)
        except Refused as reason:
            assert "does not let us in" in str(reason)
            return False
        return True

    def device(self, who, **options):
        device = Device(self.address(self.logins[who]), self.tls, **options)
        self._stack.callback(device.close)
        return device


@pytest.fixture(params=["embedded", "mosquitto"])
def street(request, tmp_path, capsys):
    with ExitStack() as stack:
        yield Street(tmp_path, request.param, stack, capsys)


@contextmanager
def until_all_is_heard(sender, topic, hearer):
    yield
    sender.send([topic], "the end")
    eventually(lambda: hearer.topics_with("the end"))


def test_a_stranger_gets_nothing_and_a_member_only_their_own_topics(street):
    strangers = "", "ash-1@", "ash-1:guess@", "commonwatt@", "nobody:guess@"
    assert [login for login in strangers if street.admits(login)] == []

    operator, neighbour = street.device(None), street.device("ash.b:2")
    operator.send(TOPICS, "retained")
    with until_all_is_heard(operator, P + "draft", neighbour):
        for qos in (0, 1):
            neighbour.subscribe(*WILDCARDS, *sorted(TOPICS), P + "member/ash.b:2/#", P + "prices/#", qos=qos)
        operator.send(TOPICS, "live")
    eventually(lambda: neighbour.topics_with("live") >= PUBLIC | NEIGHBOURS)
    assert neighbour.topics_with("retained") == {topic for topic, _ in neighbour.heard} == PUBLIC | NEIGHBOURS

    own = {f"{P}{kind}/ash.b:2" for kind in ("meter", "forecast", "bid")}
    own |= {f"{P}{kind}/{asset}" for kind in ("meter", "forecast") for asset in ("roof", "car")}
    own |= {"/sun/roof", P + "session/car"}
    operator.subscribe(P + "#", *(feed["topic"] for feed in FEEDS))
    with until_all_is_heard(neighbour, P + "meter/roof", operator):
        leaving = street.device("ash.b:2", will=P + "meter/ash")
        leaving.client.loop_stop()
        leaving.client.socket().close()
        for qos in (0, 1, 2):
            neighbour.send(TOPICS, "neighbour", qos)
    eventually(lambda: operator.topics_with("neighbour") >= own)
    assert operator.topics_with("neighbour") == own
    later = street.device(None)
    later.subscribe(P + "#", *(feed["topic"] for feed in FEEDS))
    eventually(lambda: later.topics_with("live") >= TOPICS - own - {P + "draft"})


def test_using_anothers_client_id_gains_nothing(street):
    operator, ash = street.device(None), street.device("ash", session="kitchen")
    ash.subscribe(P + "member/ash/#")
    ash.close()
    operator.send([P + "member/ash/account"], "queued")
    for session in ("kitchen", "commonwatt-elm"):
        neighbour = street.device("ash.b:2", session=session)
        with until_all_is_heard(operator, P + "draft", neighbour):
            neighbour.subscribe(P + "draft")
            operator.send([P + "member/ash/account", P + "meter/ash"], "live")
        assert {topic for topic, _ in neighbour.heard} == {P + "draft"}
        operator.send([P + "draft"], "")
    eventually(lambda: street.service.intake.stored >= 2)
    assert street.service.link.connection == 0


def test_logins_and_tenancies_change_with_no_restart(street):
    operator, ash, cedar = (street.device(who) for who in (None, "ash", "cedar"))
    operator.subscribe(P + "meter/ash", FEEDS[0]["topic"])
    cedar.send([P + "meter/ash"], "too early")
    ash.send([P + "meter/ash", FEEDS[0]["topic"]], "in time")
    eventually(lambda: len(operator.topics_with("in time")) == 2)

    gone = street.device("ash.b:2")
    second = street.issue("cedar")
    revoke_login(street.path, "ash.b_2-1", as_json=False)
    street.clock.instant += 86400
    street.apply()
    eventually(lambda: street.admits(second) and not gone.client.is_connected())
    assert not street.admits(street.logins["ash.b:2"])
    with until_all_is_heard(cedar, P + "meter/ash", operator):
        ash.send([P + "meter/ash", FEEDS[0]["topic"]], "too late")
    assert {said for _, said in operator.heard} == {b"in time", b"the end"}
    assert street.service.link.connection == 0


@pytest.mark.parametrize("street", ["embedded"], indirect=True)
def test_a_renewed_certificate_is_served_from_midnight(street, tmp_path):
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    street.clock.instant += 86400
    street.apply()
    renewed = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())

    def is_served():
        with suppress(Refused):
            try_broker(street.address(street.logins[None]), renewed)
            return True

    assert eventually(is_served)


def test_no_password_is_kept_and_a_private_authority_must_be_named(street, tmp_path, capsys):
    check_config(street.path)
    assert ("lets us in" if street.mosquitto else "with logins and TLS") in capsys.readouterr().out
    with pytest.raises(Refused, match=r"do not trust.*mqtt\.ca_file"):
        try_broker(street.address(street.logins[None]))
    kept = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert not any(login[-33:-1].encode() in kept for login in street.logins.values())
    private = ["var", "var/ledger.sqlite", "var/ledger.sqlite-wal", "var/session"]
    private += ["rules/acl", "rules/passwords"] if street.mosquitto else ["var/broker/broker.conf"]
    assert [name for name in private if (tmp_path / name).stat().st_mode & 0o007] == []


def test_a_members_slip_in_a_topic_leaves_a_trace_although_logins_keep_it_out(street):
    device = street.device("ash", session="hall")
    device.send([P + "meter/roof", "tele/ash/STATE", P + "meters/ash"], "{}")

    def reasons():
        street.service.tend_broker()
        return {message.topic: message.rejected for message in street.service.ledger.rejected_messages()}

    assert eventually(lambda: reasons().get(P + "meters/ash")).endswith("did you mean meter/ash?")
    if not street.mosquitto:
        assert "client 'hall' may not write here; it may use only" in reasons()[P + "meter/roof"]
    assert "tele/ash/STATE" not in reasons()
