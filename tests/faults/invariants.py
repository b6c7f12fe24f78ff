"""What must hold after any fault, checked against the harness's own record of what it sent and heard."""

from collections import Counter, defaultdict

from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.operations.records import Dispatched, Held, MonthClosed, PlanPublished, PriceFixed
from commonwatt.operations.review.holds import readings_in
from commonwatt_adapters.cli.review import show_items
from commonwatt_adapters.outputs.influx.points import LOGGED, record_points
from tests.faults.bills import json_of
from tests.faults.meters import WITH_REGISTERS
from tests.faults.street import DISHONEST, FILE_START, SLOT, local
from tests.faults.world import Broken, require
from tests.servers import Gateway


def acknowledged_readings_are_stored(world, ledger):
    """Checked after every fault, or a later duplicate could cover up a loss."""
    meters = world.meters
    safe = {each for payload in list(world.wire.acknowledged) for each in meters.sent[payload][1]}
    safe -= {
        (meter, start)
        for meter, start in safe
        if meter == WITH_REGISTERS and (meter, start - SLOT) not in safe
    }
    safe |= meters.imported
    names, end = sorted({meter for meter, _ in safe}), int(world.now) // SLOT * SLOT + SLOT
    energy = quarter_hours(ledger.readings(names, FILE_START, end), FILE_START, end)
    drawn, fed_in = (energy.import_mwh / 1000).tolist(), (energy.export_mwh / 1000).tolist()
    stored = {meter: list(zip(drawn[row], fed_in[row], strict=True)) for row, meter in enumerate(energy.ids)}
    for meter, start in safe:
        sent, found = meters.wh[meter, start], stored[meter][(start - FILE_START) // SLOT]
        if found != sent:
            raise Broken(
                f"{meter} at {local(start)} was acknowledged as {sent} Wh, but the ledger has {found}"
            )


def nothing_sound_was_turned_away(world, ledger):
    """Only what seems early by a wrong clock is set aside, and that counts once the clock is right."""
    require(not world.controls.mutes, "a topic was muted")
    for message in ledger.rejected_messages():
        payload = bytes(message.payload)
        is_early = payload in world.seemed_early and "future" in message.rejected
        finding = f"a sound message on {message.topic} was rejected: {message.rejected}"
        require(is_early or payload in world.meters.lies, finding)
    for held in (entry.record for entry in ledger.find(Held)):
        slots = set(readings_in(held)["start"].tolist())
        is_lie = held.name == DISHONEST and slots and slots <= world.meters.rewritten
        require(is_lie, f"something sound of {held.name} at {local(held.start)} is held: {held.reason}")


def nothing_awaits_review(world):
    """The lies have been refused by now, and a sound count must not be taken for a leap."""
    items = awaiting_review(world, brief=True)
    require(not items, f"the review still lists {items}")


def awaiting_review(world, brief):
    return json_of(show_items, world.config, [], None, brief=brief)["held"]


def nothing_published_has_changed(world):
    for topic, messages in list(world.wire.published.items()):
        if topic.startswith("prices/") or topic.endswith(("/setpoint", "/schedule", "/statement")):
            first = {}
            for said in list(messages):
                about = said.get("month") or said["start"]
                require(first.setdefault(about, said) == said, f"{topic} changed for {about}")


def nothing_was_done_twice(world, ledger):
    for kind in (PlanPublished, PriceFixed, Dispatched, MonthClosed):
        counts = Counter(entry.record.start for entry in ledger.find(kind))
        require(set(counts.values()) <= {1}, f"a {kind.kind} is in the ledger twice")
    stored = {
        f"prices/{entry.record.day}": entry.record.announcement.price.round(6).tolist()
        for entry in ledger.find(PlanPublished)
    }
    heard = {t: said[0]["price"] for t, said in world.wire.published.items() if t.startswith("prices/2")}
    require(stored == heard, "the plans that were published are not those in the ledger")


def influx_equals_the_ledger(world, ledger):
    reader = f"influx http://127.0.0.1:{world.to_influx.port}/commonwatt"
    world.wait("the copy in InfluxDB", lambda: not ledger.since(ledger.cursor(reader), LOGGED, 1))
    expected = defaultdict(dict)
    for (meter, start), (drawn, fed_in) in world.meters.wh.items():
        fields = {"import_kwh": drawn / 1000, "export_kwh": fed_in / 1000, "quality": "measured"}
        expected["readings"] |= {(start, meter, name): value for name, value in fields.items()}
    expected["samples"] = {
        (start + SLOT, meter, "soc"): soc for (meter, start), soc in world.meters.soc.items()
    }
    tags = defaultdict(list, readings=["meter"], samples=["meter"])
    for entry in ledger.since(0, LOGGED, 10**6):
        for measurement, labels, fields, instant in record_points(entry.record):
            tags[measurement] = list(labels)
            for name, value in fields.items():
                if value is not None and value == value:
                    expected[measurement][instant, *labels.values(), name] = value
    for measurement in {*expected, *(row["name"] for row in world.influx.query("SHOW MEASUREMENTS"))}:
        found, wanted = {}, expected[measurement]
        for row in world.influx.query(f'SELECT * FROM "{measurement}"'):
            place = row.pop("time"), *(row.pop(tag) for tag in tags[measurement])
            found |= {(*place, k): v for k, v in row.items() if v is not None and k != "community"}
        wrong = sorted(key for key in found.keys() | wanted.keys() if found.get(key) != wanted.get(key))
        shown = [(key, found.get(key), wanted.get(key)) for key in wrong[:3]]
        require(not wrong, f"InfluxDB differs from the ledger in {len(wrong)} of {measurement}: {shown}")
    return sum(map(len, expected.values()))


def the_broker_has_the_present_order(world):
    wanted = world.dispatch()["start"]
    with Gateway(world.broker.url, "status", "member/ash/setpoint") as gateway:
        world.wait("the status", lambda: gateway.heard.get("status") == {"state": "online"})
        world.wait("the order", lambda: gateway.heard.get("member/ash/setpoint", {}).get("start") == wanted)
    require(world.dispatch()["status"] != "degraded", f"dispatch stays degraded: {world.dispatch()}")
