"""A message that the mapping cannot read leaves a trace, and what a device sends besides does not."""

import pytest

from commonwatt_adapters.configuration.gateway_mapping import presets
from tests.gateways.wired import Wired

SML = {"SML": {"Total_in": 8421.5, "Power_curr": 200}}
GLOW = {"electricitymeter": {"energy": {"import": {"cumulative": 7}}}}
CLAMP = {"params": {"em1data:1": {"total_act_energy": 5}}}


@pytest.mark.parametrize("retained", [False, True])
@pytest.mark.parametrize(
    ("preset", "topic", "payload", "reason"),
    [
        ("tasmota", "SENSOR", SML, "has no ENERGY.ImportActive; write preset: tasmota_sml"),
        ("tasmota_sml", "SENSOR", {"ENERGY": {"Total": 1}}, "write preset: tasmota"),
        ("tasmota", "SENSOR", {"energy": 3}, "write preset: zigbee2mqtt and topic: d/SENSOR"),
        ("tasmota", "SENSOR", GLOW, "that of glow, whose topic ends in /SENSOR/electricitymeter"),
        ("zigbee2mqtt", "", {"energy_a": 3, "power": 5}, "write preset: zigbee2mqtt_clamp"),
        ("ams_reader", "", {"energy": 3}, "write preset: zigbee2mqtt"),
        ("shelly_pro_3em", "events/rpc", CLAMP, "write preset: shelly_pro_em_1"),
        ("home_assistant", "state", {"energy": 3}, "write preset: zigbee2mqtt and topic: d/state"),
        ("tasmota", "SENSOR", "Total 12.5 kWh", "plain text, 'Total 12.5 kWh'"),
        ("zigbee2mqtt", "", "12.5", "a mapping without a path"),
        ("tasmota_sml", "SENSOR", {"MT": {"u": 230, "kwh_in": 5}}, "its numbers are at MT.kwh_in, MT.u"),
    ],
)
def test_a_message_in_another_format_is_listed_once_with_its_mend(
    tmp_path, preset, topic, payload, reason, retained
):
    wired = Wired(tmp_path, preset=preset)
    for at in (0, 300):
        wired.hear(at, {topic: payload}, retained=retained)
    assert [reason in fault for fault in wired.faults()] == [True] and not wired.registers()


@pytest.mark.parametrize(
    ("preset", "topic", "payload"),
    [
        ("tasmota", "SENSOR", {"Time": "2025-06-04T12:00:00", "DS18B20": {"Temperature": 21.5}}),
        ("tasmota", "SENSOR", {"ENERGY": {"Total": None}}),
        ("tasmota", "SENSOR", ""),
        ("tasmota_sml", "SENSOR", {"SML": {"Power_curr": 200}}),
        ("tasmota_sml", "SENSOR", {"SML": {"Total_out": 200}}),
        ("shelly_pro_3em", "events/rpc", {"method": "NotifyEvent", "params": {"events": [{"id": 0}]}}),
        ("shelly_pro_3em", "events/rpc", {"params": {"switch:100": {"aenergy": {"total": 4}}}}),
        ("shelly_pro_em", "events/rpc", CLAMP),
        ("ams_reader", "", {"data": {"P": 1830}}),
        ("zigbee2mqtt", "", {"linkquality": 120, "state": "ON"}),
        ("home_assistant", "state", "unavailable"),
    ],
)
def test_what_a_device_sends_beside_its_readings_is_no_fault(tmp_path, preset, topic, payload):
    wired = Wired(tmp_path, preset=preset)
    for at in range(0, 9000, 600):
        wired.hear(at, {topic: payload})
        if at % 3600 == 3000:
            wired.hear(at + 1, presets()[preset]["sample"]["messages"])
    assert [fault for fault in wired.faults() if "clock" not in fault] == []


def test_a_gateway_that_never_gives_a_count_is_reported_after_an_hour(tmp_path):
    wired = Wired(tmp_path, preset="tasmota_sml")
    for at in range(0, 3900, 300):
        wired.hear(at, {"SENSOR": {"MT175": {"Bezug": 12.5}}})
    assert not wired.faults()
    wired.hear(3900, {"SENSOR": {"MT175": {"Bezug": 12.5}}})
    assert ["its numbers are at MT175.Bezug" in fault for fault in wired.faults()] == [True]
