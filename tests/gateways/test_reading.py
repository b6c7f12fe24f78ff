import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from commonwatt.schema import Refused
from commonwatt_adapters.sources.gateways.payloads import decoded, find, instants, number
from commonwatt_adapters.sources.gateways.phases import PhaseNetting
from tests.gateways.wired import NOON, Wired, configured

BARE = {"import_total": {"unit": "kWh"}}


def tasmota(time, kwh):
    return {"SENSOR": {"Time": time, "ENERGY": {"Total": kwh}}}


def phases(drawn, fed_in):
    totals = {f"emeter/{n}/total": str(wh) for n, wh in enumerate(drawn)}
    return totals | {f"emeter/{n}/total_returned": str(wh) for n, wh in enumerate(fed_in)}


def test_of_a_message_every_five_seconds_only_those_at_the_edges_become_readings(tmp_path):
    wired = Wired(tmp_path, **BARE)
    for at in range(2, 1000, 5):
        wired.hear(at, {"": str(at / 1000)})
    assert [row[:2] for row in wired.registers()] == [(2, 0.002), (897, 0.897), (902, 0.902), (997, 0.997)]
    assert wired.intake.stored == 200 and not wired.faults()


def test_both_sides_of_a_reset_are_kept(tmp_path):
    wired = Wired(tmp_path, **BARE)
    for at, kwh in enumerate([5, 6, 7, 0, 1, 2]):
        wired.hear(60 * at, {"": str(kwh)})
    assert [row[1] for row in wired.registers()] == [5, 7, 0, 2]


def test_a_retained_message_counts_only_if_it_has_a_time(tmp_path):
    wired = Wired(tmp_path, preset="tasmota")
    wired.hear(0, tasmota("1970-01-01T00:00:09", 4), retained=True)
    wired.hear(0, tasmota("2025-06-04T09:00:00", 5), retained=True)
    wired.restart(50)
    wired.hear(50, tasmota("2025-06-04T09:00:00", 5), retained=True)
    assert wired.registers() == [(-3 * 3600, 5, None)]


@pytest.mark.parametrize("connected_at", [7200, -60], ids=["our outage", "a bridge's outage"])
def test_a_backlog_without_times_gives_its_last_count_as_estimated(tmp_path, connected_at):
    wired = Wired(tmp_path, **BARE)
    wired.hear(0, {"": "10"})
    wired.registers()
    wired.connected_at = NOON + connected_at
    for n, kwh in enumerate([11, 12, 13]):
        wired.hear(7200 + n / 100, {"": str(kwh)})
    wired.hear(7260, {"": "13.1"})
    assert wired.registers() == [(0, 10, None), (7200, 13, None, "estimated"), (7260, 13.1, None)]


def test_an_hourly_message_is_no_backlog_and_a_redelivered_one_is_not_stamped_now(tmp_path):
    wired = Wired(tmp_path, **BARE)
    wired.hear(0, {"": "10"})
    wired.hear(3600, {"": "11"})
    wired.hear(3605, {"": "10"}, redelivered=True)
    assert wired.registers() == [(0, 10, None), (3600, 11, None)]


def test_a_backlog_of_local_times_passes_through_the_autumn_hour_twice(tmp_path):
    wired = Wired(tmp_path, noon=1761436800, preset="tasmota")  # 02:00 summer time on 26 October.
    wired.restart(4 * 3600)
    for kwh, time in enumerate(["02:10", "02:40", "02:10", "02:40", "03:10"], start=1):
        wired.hear(4 * 3600, tasmota(f"2025-10-26T{time}:00", kwh))
    assert [row[:2] for row in wired.registers()] == [(600, 1), (2400, 2), (4200, 3), (6000, 4), (7800, 5)]


def test_a_clock_in_the_wrong_zone_gives_way_to_arrival_and_is_reported_once(tmp_path):
    wired = Wired(tmp_path, preset="tasmota")
    wired.hear(0, tasmota("2025-06-04T11:00:00", 1))
    wired.hear(900, tasmota("2025-06-04T11:15:00", 2))
    wired.hear(1800, tasmota("1970-01-01T00:00:20", 3))
    assert [row[:2] for row in wired.registers()] == [(0, 1), (900, 2), (1800, 3)]
    (fault,) = wired.faults()
    assert "-60 minutes out" in fault


def test_a_gateway_can_have_its_own_zone_unit_and_sign(tmp_path):
    wired = Wired(tmp_path, preset="tasmota", timezone="UTC", unit="Wh", invert=True)
    wired.hear(5, tasmota("2025-06-04T10:00:00", 1500))
    assert wired.registers() == [(0, None, 1.5)]


def test_phases_are_netted_and_never_summed_in_part_across_a_restart(tmp_path):
    wired = Wired(tmp_path, preset="shelly_3em")
    wired.hear(0, phases([1000, 1000, 1000], [0, 500, 0]))
    wired.hear(900, phases([1250, 1000, 1000], [0, 750, 0]))
    wired.registers()
    wired.restart(1000)
    wired.hear(1700, phases([1400, 1000], [0, 850, 0]))
    wired.hear(1800, phases([1500, 1000, 1000], [0, 850, 0]))
    assert wired.registers() == [(0, 3, 0.5), (900, 3, 0.5), (1800, 3.15, 0.5)]


def test_netting_makes_no_energy_of_a_glitch_and_loses_none_after_a_reset():
    netting = PhaseNetting((100, 40))
    assert netting.net(0, (0, 0)) == [] and netting.net(60, (130, 50)) == [(60, (120, 40))]
    assert netting.net(120, (0, 0)) == []
    assert netting.net(1020, (7, 2)) == [(120, (0, 0)), (1020, (5, 0))]


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99)), min_size=1))
def test_netted_registers_never_fall_and_keep_the_devices_net(steps):
    netting, raw, before = PhaseNetting((0, 0)), (0, 0), (0, 0)
    for at, (drawn, fed_in) in enumerate(steps):
        raw = raw[0] + drawn, raw[1] + fed_in
        ((_, now),) = netting.net(at, raw)
        assert (now[0] - before[0], now[1] - before[1]) == (max(drawn - fed_in, 0), max(fed_in - drawn, 0))
        before = now


def test_where_only_changes_are_sent_a_value_stands_until_it_is_unavailable(tmp_path):
    tariffs = [{"topic": "t1/state", "unit": "kWh"}, {"topic": "t2/state", "unit": "kWh"}]
    wired = Wired(
        tmp_path, preset="home_assistant", import_total=tariffs, export_total=tariffs[0] | {"topic": "x"}
    )
    wired.hear(0, {"t1/state": "1", "t2/state": "20", "x": "3"}, retained=True)
    wired.hear(900, {"t1/state": "2"})
    wired.hear(1000, {"t2/state": "unavailable"})
    wired.hear(1800, {"t1/state": "3"})
    assert wired.registers() == [(900, 22, 3), (1800, None, 3)] and not wired.faults()


def test_a_cached_count_is_no_new_reading_until_it_has_stood_for_over_an_hour(tmp_path):
    wired = Wired(tmp_path, preset="zigbee2mqtt")
    for at, kwh in [(0, 1), (900, 1), (1800, 2), (2700, 2), (6300, 2)]:
        wired.hear(at, {"": {"energy": kwh}})
    assert [row[:2] for row in wired.registers()] == [(0, 1), (1800, 2), (6300, 2)]


def test_an_unreachable_inverters_count_is_passed_over(tmp_path):
    wired = Wired(tmp_path, preset="opendtu")
    wired.hear(0, {"status/reachable": "0", "0/yieldtotal": "7"})
    wired.hear(900, {"status/reachable": "1", "0/yieldtotal": "8"})
    assert wired.registers() == [(900, None, 8)]


@pytest.mark.parametrize(
    ("payload", "fault"),
    [
        ("on", "not a usable number"),
        ("[9.5, 4, 5.5]", "begins with the total"),
        ('{"a": 1', "cut short"),
        ("-3", "unit and sign"),
        ("1e999999999", "usable"),
    ],
)
def test_a_bad_payload_is_reported_once_an_hour_and_gives_no_reading(tmp_path, payload, fault):
    wired = Wired(tmp_path, **BARE)
    for at in (0, 5, 3600):
        wired.hear(at, {"": payload})
    assert [fault in each for each in wired.faults()] == [True, True] and not wired.registers()


@given(st.decimals(0, 10**9, places=6))
def test_numbers_are_exact_whether_bare_quoted_or_in_json(value):
    spellings = (f"{value}", ""), (f'"{value}"', ""), (f'{{"a": [0, {value}]}}', "*.1")
    assert {number(find(decoded(text.encode()), path)) for text, path in spellings} == {value}


LEAVES = st.none() | st.booleans() | st.floats() | st.integers() | st.text()
TREES = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.just("a"), inner), max_leaves=4
)


@given(st.binary() | TREES.map(lambda tree: json.dumps(tree).encode()))
def test_any_payload_is_a_finite_number_absent_or_refused(payload):
    try:
        assert len(instants(decoded(payload), configured().calendar.zone)[0]) <= 2
        value = number(decoded(payload))
    except Refused:
        return
    assert value is None or (isinstance(value, Decimal) and value.is_finite())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"meter": "asch"}, "nobody's meter; the nearest are ash"),
        ({"preset": "tasmoto"}, "try tasmota"),
        ({"preset": None}, "give a preset"),
        ({"topic": "tele/#"}, "no \\+ or #"),
        ({"topic": "commonwatt/elm/meter/ash"}, "outside commonwatt"),
        ({"topic": "tele/my meter"}, "has a space"),
        ({"import_total": {"unit": "W"}}, "write Wh or kWh"),
        ({"timezone": "Vienna"}, "a zone such as"),
        ({"preset": "victron"}, "portal id"),
        ({"topic": "tele/b"}, "count twice"),
        ({"meter": "birch"}, "another gateway reads"),
    ],
)
def test_a_gateway_that_cannot_work_is_refused_with_the_cause(change, reason):
    sound = {"meter": "birch", "preset": "tasmota", "topic": "tele/b"}
    with pytest.raises(ValidationError, match=reason):
        configured(gateways=[sound, sound | {"meter": "ash", "topic": "tele/a"} | change])


def test_on_the_embedded_broker_gateways_of_one_kind_share_a_subscription():
    def fifty(topic):
        gateways = [{"meter": f"m{n}", "preset": "tasmota", "topic": topic.format(n)} for n in range(50)]
        return configured(members=[{"id": each["meter"]} for each in gateways], gateways=gateways)

    assert fifty("tele/m{}").mqtt.filter_for("tele/m7/SENSOR") == "tele/+/SENSOR"
    with pytest.raises(ValidationError, match="need 50 subscriptions"):
        fifty("m{}/tele")


def test_gateways_are_no_part_of_the_terms_of_a_bill():
    assert configured(gateways=[{"meter": "ash", "topic": "d", **BARE}]).terms() == configured().terms()


def test_a_tasmota_total_that_is_the_net_gives_the_import_with_the_export_added(tmp_path):
    parts = [{"topic": "SENSOR", "path": f"ENERGY.{key}", "unit": "kWh"} for key in ("Total", "ExportActive")]
    wired = Wired(tmp_path, preset="tasmota", import_total=parts)
    for at, net, fed_in in (0, 1, [2, 0]), (300, -0.5, [3.5, 0]):
        wired.hear(at, {"SENSOR": {"ENERGY": {"Total": net, "ExportActive": fed_in}}})
    assert wired.registers() == [(0, 3, 2), (300, 3, 3.5)]
