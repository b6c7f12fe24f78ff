import json
import threading
from contextlib import ExitStack, contextmanager

import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs

from commonwatt.calendar import iso
from commonwatt.in_force import fixed
from commonwatt.schema import Refused
from commonwatt_adapters.broker.access import Guard, write_for_mosquitto
from commonwatt_adapters.configuration.config import SHARDS
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.service.ingest import ingest_until, ingesting, part_named
from commonwatt_adapters.service.link import Link
from commonwatt_adapters.sources.mqtt import service_session
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.shards import Handover, MeterList, shard_of
from tests.gateways.wired import configured
from tests.servers import COMMONWATT, Gateway, Mosquitto, Process, eventually, shipped_logins

JUNE = 1_748_728_800
METERS = [f"m{n}" for n in range(20)]
MEMBERS = [{"id": meter} for meter in METERS]


class Street:
    """The service's link and the parts as threads, each with its own connections to broker and ledger."""

    def __init__(self, folder, url, **mqtt):
        self.folder, self.mqtt, self.storers = folder, {"url": url, **mqtt}, []
        self.members, self.first = MEMBERS, JUNE
        self.ledger = SqlLedger(self.config(1).ledger_path, SystemClock(), durable=False)

    def config(self, parts):
        return configured(
            members=self.members, data_dir=self.folder, mqtt=self.mqtt | {"ingest_parts": parts}
        )

    @contextmanager
    def service(self, parts):
        self.in_force = self.config(parts)
        intake = Intake(lambda: self.in_force, self.ledger)
        with Link(self.config(parts), intake, SystemClock()) as link:
            self.storers.append(link.storer)
            assert link.online.wait(60)
            yield intake, link

    @contextmanager
    def parts(self, *numbers, of):
        with ExitStack() as stack:
            running = [stack.enter_context(ingesting(self.config(of), n, SystemClock())) for n in numbers]
            self.storers += [shard.inbox.storer for _, shards, _ in running for shard in shards]
            yield [intake for intake, *_ in running]

    def until(self, condition):
        eventually(lambda: [storer.wake() for storer in self.storers] and condition())

    def send(self, slot, kwh=1):
        reading = {"start": iso(self.first + 900 * slot), "minutes": 15, "import_kwh": kwh}
        with Gateway(self.mqtt["url"]) as gateway:
            for sent in [gateway.send(f"meter/{meter}", reading) for meter in METERS]:
                sent.wait_for_publish(60)

    def stored(self):
        """By meter, the kWh of each reading in the order of storing."""
        found = self.ledger.readings(METERS, self.first, self.first + 86400)
        return {meter: (some["import_mwh"] // 10**6).tolist() for meter, some in found.items()}

    def has(self, *kwh):
        return self.stored() == {meter: list(kwh) for meter in METERS}

    def is_split(self):
        return Handover(self.config(2), self.ledger).is_done()


@pytest.fixture
def street(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield Street(tmp_path, broker.url)


def test_a_meters_shard_never_changes():
    assert SHARDS == 12 and [shard_of(meter) for meter in ("ash", "birch", "123456789")] == [10, 1, 2]


def test_each_reading_is_stored_once_while_parts_go_down_and_their_number_changes(street):
    with street.service(2) as (service, _):
        with street.parts(1, 2, of=2) as parts:
            street.until(street.is_split)
            street.send(0, 1)
            street.until(lambda: sum(part.stored for part in parts) == len(METERS))
            assert all(part.stored for part in parts) and street.has(1)
        street.send(1, 2)
        with street.parts(1, 3, of=3):
            street.send(2, 3)
            waiting = {meter for meter in METERS if shard_of(meter) % 3 == 1}
            expected = {meter: [1] if meter in waiting else [1, 2, 3] for meter in METERS}
            street.until(lambda: waiting and street.stored() == expected)
        assert service.stored == 0
    street.send(3, 4)
    with street.service(1):
        street.until(lambda: street.has(1, 2, 3, 4))


def test_the_service_stores_until_every_part_is_there_and_its_backlog_undoes_no_correction(street):
    handover = Handover(street.config(2), street.ledger)
    street.first = int(SystemClock().now()) // 900 * 900  # A correction of a past day would be held.
    with street.service(2), street.parts(1, of=2):
        street.until(lambda: handover.subscribed() == SHARDS / 2)
        street.send(0, 1)
        street.until(lambda: street.has(1))
    street.send(0, 2)
    with street.parts(1, 2, of=2) as parts:
        street.until(lambda: handover.subscribed() == SHARDS)
        street.send(0, 3)
        assert not any(part.stored for part in parts)
        with street.service(2):
            street.until(street.is_split)
            street.send(0, 4)
            street.until(lambda: all(kwh[-1] == 4 for kwh in street.stored().values()))
    assert {(*kwh[:3], *kwh[-2:]) for kwh in street.stored().values()} == {(1, 2, 3, 3, 4)}


def test_under_logins_a_part_needs_the_services_secret_and_then_stores(tmp_path):
    rules = tmp_path / "rules"
    broker = Mosquitto(tmp_path, shipped_logins(rules))
    url = broker.url.replace("//", "//commonwatt:s3cret@")
    street = Street(tmp_path, url, logins=True, rules_dir=rules)
    config = street.config(2)
    Guard(
        fixed(config),
        config.mqtt,
        street.ledger,
        SystemClock(),
        lambda said: write_for_mosquitto(config.mqtt, said),
    ).tend()
    with pytest.raises(Refused, match="session is missing; start the service first"), street.parts(1, of=2):
        pass
    with broker, street.service(2), street.parts(1, 2, of=2):
        street.until(street.is_split)
        street.send(0)
        street.until(lambda: street.has(1))


def test_a_running_part_takes_on_a_meter_that_only_the_service_was_told_of(street):
    street.members, stop = MEMBERS[:-1], threading.Event()
    parts = [
        threading.Thread(target=ingest_until, args=[stop, street.config(2), part, SystemClock()])
        for part in ("1/2", "2/2")
    ]
    with ExitStack() as stack:
        with street.service(2), street.parts(1, 2, of=2):
            street.until(street.is_split)
        for part in parts:
            part.start()
            stack.callback(part.join)
        stack.callback(stop.set)
        street.members = MEMBERS
        with street.service(2):
            street.until(lambda: not MeterList(street.ledger).unsubscribed())
            street.send(0)
            street.until(lambda: street.has(1))


def test_the_service_names_a_part_that_is_down_when_it_gets_a_new_meter(street, monkeypatch):
    monkeypatch.setattr(service_session, "GRACE_SECONDS", 0)
    street.members = MEMBERS[:-1]
    with street.service(2), street.parts(1, 2, of=2):
        street.until(lambda: street.is_split() and not MeterList(street.ledger).unsubscribed())
    street.members = MEMBERS
    with capture_logs() as logs, street.service(2):
        street.until(lambda: any(said["log_level"] == "error" for said in logs))
    assert [said["parts"] for said in logs if "parts" in said] == [[f"{shard_of(METERS[-1]) % 2 + 1}/2"]]


@pytest.mark.parametrize("parts", [1, 2])
def test_a_meter_that_is_added_to_a_running_service_is_heard_before_and_after_its_shard_knows(street, parts):
    street.members = MEMBERS[:-1]
    with street.service(2), street.parts(1, 2, of=2):
        street.until(street.is_split)
    with street.service(parts) as (intake, _):
        with street.parts(*((1, 2) if parts == 2 else ()), of=2):
            street.send(0)
            street.until(lambda: intake.rejected)
            street.members = MEMBERS
            street.in_force = street.config(parts)
            street.until(lambda: street.has(1) and METERS[-1] in MeterList(street.ledger).meters)
            street.send(1, 2)
            street.until(lambda: all(set(kwh) == {1, 2} for kwh in street.stored().values()))
        with street.parts(*((1, 2) if parts == 2 else ()), of=2):
            street.until(lambda: not MeterList(street.ledger).unsubscribed())
            street.send(2, 3)
            street.until(lambda: all(kwh[-1] == 3 for kwh in street.stored().values()))


class Part(Process):
    def is_up(self):
        return True


def test_a_part_that_is_killed_in_a_stream_loses_and_repeats_nothing(street):
    path = street.folder / "elm.yaml"
    said = street.config(2).model_dump(mode="json", include={"community", "data_dir"}, exclude_unset=True)
    said |= {"tariff": {"import_price": 0.3, "export_price": 0.05}, "mechanism": {"kind": "sharing"}}
    path.write_text(json.dumps(said | {"members": MEMBERS, "mqtt": street.mqtt | {"ingest_parts": 2}}))
    part = Part([*COMMONWATT, "run", path, "--ingest", "2/2"], None, street.folder / "part.log")
    with street.service(2), street.parts(1, of=2), part:
        street.until(street.is_split)
        for slot in range(20):
            street.send(slot, slot)
            if slot == 10:
                street.until(lambda: all(street.stored().values()))
                part.kill()
        part.start()
        street.until(lambda: street.has(*range(20)))
        assert part.stop() == 0


@pytest.mark.parametrize("text", ["2/3", "0/4", "5/4", "2", "two/4"])
def test_a_part_that_the_configuration_does_not_have_is_refused(text):
    config = configured(mqtt={"url": "mqtt://127.0.0.1:1", "ingest_parts": 4})
    with pytest.raises(Refused, match="write one of 1/4 to 4/4"):
        part_named(text, config)


def test_the_embedded_broker_is_not_split():
    with pytest.raises(ValidationError, match=r"set mqtt\.url"):
        configured(mqtt={"ingest_parts": 2})
