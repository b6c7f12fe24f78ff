import json
import threading
from datetime import date
from pathlib import Path

import pytest

from commonwatt.calendar import Month
from commonwatt.in_force import fixed
from commonwatt.operations.archive import Archive
from commonwatt.operations.caveats import caveats
from commonwatt.operations.month_end import preview
from commonwatt.operations.records import CommunityChanged, MonthClosed
from commonwatt_adapters.broker.access import rules_on
from commonwatt_adapters.ledger.logins import Login
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.outputs.devices.devices import Devices
from commonwatt_adapters.outputs.mqtt.publisher import Publisher
from commonwatt_adapters.outputs.mqtt.retired import retired_topics
from tests.ledger.stored.folders import TWO_HOMES, unpack

ASH, BIRCH = {"id": "ash"}, {"id": "birch"}
TARIFF = {"import_price": 0.30, "fixed_fees": {"base": 30}}


class Broker:
    """It keeps what is retained, and lists all that is sent."""

    def __init__(self):
        self.online, self.connection, self.retained, self.sent = threading.Event(), 0, {}, []
        self.online.set()

    def tell(self, messages, seconds=0, *, retain=False):
        for topic, payload in messages:
            self.sent.append((topic, payload))
            if retain:
                self.retained = {t: p for t, p in (self.retained | {topic: payload}).items() if p}
        return True

    def send(self, messages):
        return self.tell(messages, retain=True)

    def of(self, member):
        return {topic.rpartition("/")[2] for topic in self.retained if f"member/{member}/" in topic}


def warnings(live):
    archive = Archive(live.settings, live.ledger)
    return caveats(archive, preview(archive, Month.parse("2025-06"), live.clock.now()))


@pytest.mark.parametrize("while_stopped", [False, True])
def test_a_member_who_is_taken_off_the_list_pays_up_to_the_day_before(live, while_stopped):
    live.save(tariff=TARIFF)
    live.meter("birch", "2025-06-09 10:00", import_kwh=10)
    if while_stopped:
        live.restart("2025-06-10 13:00", members=[ASH], tariff=TARIFF)
    else:
        live.save(members=[ASH], tariff=TARIFF)
    live.restart("2025-07-01 12:00", members=[ASH], tariff=TARIFF)
    assert live.totals("2025-06") == {"ash": 3000, "birch": 300 + 900}
    (said,) = warnings(live)
    assert "birch up to 2025-06-09" in said.text and said.closed_by == "service"
    assert len(live.records(CommunityChanged)) == 3
    assert rules_on(live.settings, [Login.of("birch", "birch", "secret")], date(2025, 7, 1)) == {}

    live.save(members=[ASH, BIRCH], tariff=TARIFF)
    assert live.totals("2025-06")["birch"] == 3300 and not live.settings.removed


def test_a_removed_member_keeps_their_last_day_when_the_clock_goes_back(live):
    live.meter("birch", "2025-06-09 10:00", import_kwh=10)
    live.save(members=[ASH])
    live.restart("2025-06-08 12:00", members=[ASH])
    assert live.settings.by_id["birch"].left == date(2025, 6, 9)


def test_a_member_who_is_taken_off_the_list_at_an_upgrade_loses_their_topics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unpack(TWO_HOMES.with_name("sharing"))
    said = json.loads(Path("elm.yaml").read_text())
    gone = said["members"].pop(0)["id"]
    Path("elm.yaml").write_text(json.dumps(said))
    assert f"member/{gone}/statement" in retired_topics(load_config(Path("elm.yaml")), date.max, date.min)


def test_a_mistyped_member_owes_nothing(live):
    live.save(members=[ASH, {"id": "brich"}], tariff=TARIFF)
    live.meter("birch", "2025-06-09 10:00", import_kwh=10)
    live.save(members=[ASH, BIRCH], tariff=TARIFF)
    assert live.totals("2025-06") == {"ash": 1000, "birch": 1300}


@pytest.mark.parametrize(
    ("joined", "totals"),
    [("2025-06-05", {"birch": 30, "cedar": 60}), ("2025-06-20", {"birch": 90}), (None, {"cedar": 90})],
)
def test_the_next_tenant_of_a_meter_ends_the_days_of_one_who_was_written_over(live, joined, totals):
    live.meter("birch", "2025-06-04 10:00", import_kwh=1)
    live.meter("birch", "2025-06-05 10:00", import_kwh=2)
    live.save(members=[{"id": "cedar", "meter": "birch", "joined": joined}])
    assert live.totals("2025-06") == totals


def test_an_earlier_tenant_of_their_meter_takes_no_day_from_a_removed_member(live):
    earlier = ASH | {"meter": "flat", "left": "2025-06-02"}
    live.save(members=[earlier, BIRCH | {"meter": "flat", "joined": "2025-06-03"}])
    live.meter("flat", "2025-06-04 10:00", import_kwh=1)
    live.save(members=[earlier])
    assert live.totals("2025-06") == {"ash": 0, "birch": 30}


@pytest.mark.parametrize(
    ("start", "totals"),
    [
        ("2025-06-05", {"ash": 1000 + 60, "birch": 900 + 30 + 120}),
        (None, {"ash": 1000 + 90, "birch": 900 + 120}),
    ],
)
def test_a_removed_member_pays_for_their_other_points_when_one_is_taken_over(live, start, totals):
    live.save(members=[ASH, BIRCH | {"metering_points": ["house", "shop"]}], tariff=TARIFF)
    live.meter("shop", "2025-06-04 10:00", import_kwh=1)
    live.meter("shop", "2025-06-05 10:00", import_kwh=2)
    live.meter("house", "2025-06-09 11:00", import_kwh=4)
    members = [ASH | {"metering_points": ["ash", {"id": "shop", "from": start}]}]
    live.save(members=members, tariff=TARIFF)
    assert live.totals("2025-06") == totals
    live.restart("2025-06-10 13:00", members=members, tariff=TARIFF)
    assert live.totals("2025-06") == totals and len(live.records(CommunityChanged)) == 3


def test_a_removed_member_loses_their_retained_topics_once_and_keeps_their_statement(live, run, tmp_path):
    def publish():
        publisher.catch_up()
        devices.tend()

    broker, assistant = Broker(), {"enabled": True}
    live.restart("2025-06-30 12:00", home_assistant=assistant)
    publisher = Publisher(live.in_force, live.ledger, broker, live.clock)
    devices = Devices(live.in_force, live.ledger, broker, live.clock)
    live.meter("birch", "2025-06-30 10:00", import_kwh=10)
    live.tick("2025-07-04 12:00")
    publish()
    assert live.records(MonthClosed) and broker.of("birch") == {
        "schedule",
        "setpoint",
        "account",
        "statement",
    }

    live.save(members=[ASH], home_assistant=assistant)
    live.tick("2025-07-04 12:15")
    publish()
    assert not [topic for topic in broker.retained if "birch" in topic] and len(broker.of("ash")) == 4
    broker.sent.clear()
    Publisher(live.in_force, live.ledger, broker, live.clock).catch_up()
    assert broker.sent and not [topic for topic, _ in broker.sent if "birch" in topic]
    run("statements elm.yaml --month 2025-06 --member birch")
    assert "3.00" in next(tmp_path.rglob("*birch*.html")).read_text()

    live.save(home_assistant=assistant)
    publish()
    assert {"account", "statement"} <= broker.of("birch")


def test_a_member_with_a_last_day_keeps_the_topics_of_their_bills_until_a_month_without_them_closes(live):
    broker, members = Broker(), [ASH, BIRCH | {"left": "2025-06-10"}]
    live.save(members=members)
    publisher, seen = Publisher(live.in_force, live.ledger, broker, live.clock), []
    for now in ("2025-06-10 12:00", "2025-06-11 12:00", "2025-07-04 12:00", "2025-08-04 12:00"):
        live.clock.instant = live.instant(now)
        live.meter("ash", now.replace("12:", "11:"), import_kwh=1)
        live.tick(now)
        publisher.catch_up()
        seen.append(sorted(broker.of("birch")))
    assert seen == [["account", "schedule", "setpoint"], ["account"], ["account", "statement"], []]


def test_a_device_is_released_when_it_leaves_the_configuration(live):
    battery = {"id": "store", "kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
    setpoint = {"asset": "store", "topic": "ess/set", "enabled": True, "release": "auto"}
    live.save(members=[ASH | {"assets": [battery]}], setpoints=[setpoint])
    devices = Devices(live.in_force, live.ledger, broker := Broker(), live.clock)
    live.tick("2025-06-10 12:00")
    devices.tend()
    live.save(members=[ASH])
    devices.tend()
    devices.tend()
    assert [payload == "auto" for _, payload in broker.sent] == [False, True]


@pytest.mark.parametrize("start", [None, "2025-06-13"])
def test_a_tariff_that_is_changed_for_days_gone_by_is_warned_of(live, start):
    live.meter("ash", "2025-06-10 10:00", import_kwh=1)
    live.clock.instant = live.instant("2025-06-12 09:00")
    dearer = {"import_price": 0.40, "export_price": 0.05}
    live.save(
        tariff=[{"import_price": 0.30, "export_price": 0.05}, dearer | {"from": start}] if start else dearer
    )
    said = [each.text[:52] for each in warnings(live)]
    assert said == ([] if start else ["The tariff of 2 days from 2025-06-11 to 2025-06-12 w"])


def test_a_tariff_that_is_added_for_next_week_while_the_service_is_stopped_is_not_warned_of(live):
    live.meter("ash", "2025-06-10 10:00", import_kwh=1)
    live.tick("2025-06-12 09:00")
    live.write(
        tariff=[{"import_price": 0.30, "export_price": 0.05}, {"from": "2025-06-20", "import_price": 0.4}]
    )
    live.in_force = fixed(load_config(live.path))
    assert not warnings(live)


@pytest.mark.parametrize("kept", [[], [{"kind": "pv", "peak_kw": 5, "until": "2025-06-11"}]])
def test_an_asset_that_is_deleted_and_not_ended_is_warned_of(live, kept):
    live.meter("ash", "2025-06-10 10:00", import_kwh=1)
    live.save(members=[ASH | {"assets": [{"kind": "pv", "peak_kw": 5}]}, BIRCH])
    live.clock.instant = live.instant("2025-06-12 09:00")
    live.save(members=[ASH | {"assets": kept}, BIRCH])
    said = [each.text[:33] for each in warnings(live)]
    assert said == ([] if kept else ["Days of 2025-06 began with ash-pv"])
