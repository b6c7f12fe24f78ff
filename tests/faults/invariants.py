"""What must hold after any fault, checked against the harness's own record of what it sent and heard."""

import io
import json
from collections import Counter, defaultdict
from contextlib import redirect_stdout

from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.operations.records import Dispatched, MonthClosed, PlanPublished
from commonwatt_adapters.cli.settle import show_month
from commonwatt_adapters.cli.verify import verify_month
from commonwatt_adapters.config import load_config
from commonwatt_adapters.influx.points import LOGGED, record_points
from tests.faults import arithmetic
from tests.faults.meters import METERS, SLOT, WITH_REGISTERS, local
from tests.faults.world import START, Broken
from tests.servers import Gateway


def require(holds, finding):
    if not holds:
        raise Broken(finding)


def acknowledged_readings_are_stored(world, ledger):
    """Checked after every fault, or a later duplicate could cover up a loss."""
    meters = world.meters
    safe = {each for payload in list(world.wire.acknowledged) for each in meters.sent[payload][1]}
    end = int(world.now) // SLOT * SLOT + SLOT
    energy = quarter_hours(ledger.readings(METERS, START, end), START, end)
    stored = dict(zip(energy.ids, zip(energy.import_mwh, energy.export_mwh, strict=True), strict=True))
    for meter, start in sorted(safe & meters.wh.keys()):
        if meter != WITH_REGISTERS or (meter, start - SLOT) in safe:
            found = tuple(int(way[(start - START) // SLOT]) / 1000 for way in stored[meter])
            sent = meters.wh[meter, start]
            finding = f"{meter} at {local(start)} was acknowledged as {sent} Wh, but the ledger has {found}"
            require(found == sent, finding)


def nothing_published_has_changed(world):
    for topic, messages in list(world.wire.published.items()):
        if topic.startswith("prices/") or topic.endswith(("/setpoint", "/schedule", "/statement")):
            first = {}
            for said in list(messages):
                about = said.get("month") or said["start"]
                require(first.setdefault(about, said) == said, f"{topic} changed for {about}")


def nothing_was_done_twice(world, ledger):
    for kind in (PlanPublished, Dispatched, MonthClosed):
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
    tags = defaultdict(list, readings=["meter"])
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


def bills_come_out_again(world, ledger):
    config, months = load_config(world.config), [e.record.statement.month for e in ledger.find(MonthClosed)]
    over = {f"{local(start):%Y-%m}" for _, start in world.meters.wh} - {f"{local(world.now):%Y-%m}"}
    require(sorted(over) == sorted(months), f"{sorted(over)} are over, but {months} are closed")
    for month in months:
        require(_json_of(verify_month, config, month)["verified"], f"{month} is not verified")
        bills = _json_of(show_month, config, month, final=False)["members"]
        for member, owed in arithmetic.bills(world, month).items():
            bill, heard = bills[member], world.wire.published[f"member/{member}/statement"]
            sent = {said["total"] for said in heard if said["month"] == month}
            require(sent == {bill["total"]}, f"{member} was sent {sent} for {month}, not {bill['total']}")
            own = float(bill["total"]) - float(bill["lines"].get("correction", 0)) + float(bill["correction"])
            finding = f"{member} is billed {own:.2f} for {month}, but owes {owed:.4f}"
            require(abs(own - owed) <= arithmetic.ROUNDING[world.mechanism], finding)
    return months


def the_broker_has_the_present_order(world):
    wanted = world.dispatch()["start"]
    with Gateway(world.broker.url, "status", "member/ash/setpoint") as gateway:
        world.wait("the status", lambda: gateway.heard.get("status") == {"state": "online"})
        world.wait("the order", lambda: gateway.heard.get("member/ash/setpoint", {}).get("start") == wanted)
    require(world.dispatch()["status"] != "degraded", f"dispatch stays degraded: {world.dispatch()}")


def _json_of(command, *given, **named):
    with redirect_stdout(io.StringIO()) as output:
        command(*given, **named, as_json=True)
    return json.loads(output.getvalue())
