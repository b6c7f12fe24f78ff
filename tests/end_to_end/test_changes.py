"""The configuration of a real service changes while it runs."""

import json
import time
from contextlib import ExitStack
from zoneinfo import ZoneInfo

import pytest

from commonwatt.calendar import iso, slot_start
from tests.builders import description
from tests.servers import Gateway, Mosquitto, Service, commonwatt, eventually

ELM = description(mechanism={"kind": "sharing"}, timetable={"dispatch_after_seconds": 0}, workers=1)


def save(service, **changes):
    service.config.write_text(json.dumps(json.loads(service.config.read_text()) | changes))


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_a_member_is_added_and_billed_and_another_removed_with_no_restart(tmp_path, broker):
    start = slot_start(time.time()) - 900
    reading = {"start": iso(start), "minutes": 15, "import_kwh": 2}
    with ExitStack() as stack:
        mosquitto = stack.enter_context(Mosquitto(tmp_path)) if broker == "mosquitto" else None
        service = stack.enter_context(Service(tmp_path, ELM, mosquitto))
        gateway = stack.enter_context(Gateway(service.broker_url, "member/#"))
        gateway.send("meter/cedar", reading)
        eventually(lambda: service.health()["messages_rejected"] and "member/birch/account" in gateway.heard)

        save(service, members=[{"id": "ash"}, {"id": "ash"}])
        eventually(lambda: service.health()["configuration"] == "refused")
        plug = {"meter": "ash", "topic": "plug/ash", "import_total": {"path": "kwh", "unit": "kWh"}}
        save(service, members=[{"id": "ash"}, {"id": "cedar"}], gateways=[plug])
        eventually(lambda: not [topic for topic in list(gateway.heard) if "birch" in topic])
        eventually(lambda: "cedar" not in commonwatt("export", service.config, "rejected").stdout)
        month = iso(start, ZoneInfo("Europe/Vienna"))[:7]
        bills = json.loads(commonwatt("settle", service.config, "--month", month, "--json").stdout)["members"]
        assert bills["cedar"]["total"] == "0.60" and service.health()["configuration"] == "ok"

        gateway.publish("plug/ash", {"kwh": 1}, retain=True)
        eventually(lambda: service.health()["messages_stored"] >= 2)
        with Gateway(service.broker_url, "member/#") as later:
            eventually(lambda: {"member/ash/account", "member/ash/setpoint"} <= later.heard.keys())
            assert not [topic for topic in list(later.heard) if "birch" in topic]
        assert service.process.poll() is None and service.log.read_text().count('"started"') == 1
