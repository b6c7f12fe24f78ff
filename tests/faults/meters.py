"""Three homes' meters, with the harness's own record of what each measured and sent."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

from tests.servers import Gateway

ZONE, SLOT = ZoneInfo("Europe/Vienna"), 900
METERS = "ash", "birch", "cedar"
WITH_REGISTERS = "cedar"
SLOTS_SENT_SINGLY = 8


def local(instant):
    return datetime.fromtimestamp(instant, ZONE)


class Meters:
    def __init__(self, random, url, start):
        self._random, self._url, self._until = random, url, start
        self.wh = {}
        """By meter and start of the slot, the import and the export."""
        self.sent = {}
        """By payload, its topic and the readings in it."""
        self.unsent, self._counts = [(WITH_REGISTERS, start - SLOT)], {start - SLOT: 1_000_000}

    def measure(self, now):
        while self._until + SLOT <= now:
            start, self._until = self._until, self._until + SLOT
            for meter in METERS:
                has_sun = meter == "birch" and 9 <= local(start).hour < 17
                net = self._random.randint(-900, 200) if has_sun else self._random.randint(20, 600)
                self.wh[meter, start] = max(net, 0), max(-net, 0)
                self.unsent.append((meter, start))
            self._counts[start] = self._counts[start - SLOT] + self.wh[WITH_REGISTERS, start][0]

    def take_unsent(self):
        taken, self.unsent = self.unsent, []
        return taken

    def send(self, readings):
        """A long backlog goes in lists, as gateways send it."""
        if len(readings) <= SLOTS_SENT_SINGLY * len(METERS):
            groups = [[reading] for reading in readings]
        else:
            by_meter = [[each for each in readings if each[0] == meter] for meter in METERS]
            groups = [some[first : first + 96] for some in by_meter for first in range(0, len(some), 96)]
        payloads = []
        for group in groups:
            said = [self._reading(*each) | {"sequence": len(self.sent)} for each in group]
            payloads.append(self._note(f"meter/{group[0][0]}", said if said[1:] else said[0], group))
        self.publish(payloads)

    def send_forecast(self, start):
        values = [self._random.randint(2, 20) / 10 for _ in range(24)]
        said = {"start": local(start).isoformat(), "minutes": 60, "values": values}
        self.publish([self._note("forecast/cedar", said, [])])

    def publish(self, payloads):
        if payloads:
            with Gateway(self._url) as gateway:
                for message in [gateway.send(self.sent[each][0], each) for each in payloads]:
                    message.wait_for_publish(60)

    def _note(self, topic, said, readings):
        payload = json.dumps(said).encode()
        self.sent[payload] = topic, readings
        return payload

    def _reading(self, meter, start):
        if meter == WITH_REGISTERS:
            count = self._counts[start] / 1000
            return {"time": local(start + SLOT).isoformat(), "import_total_kwh": count, "export_total_kwh": 0}
        drawn, fed_in = self.wh[meter, start]
        energy = {"import_kwh": drawn / 1000, "export_kwh": fed_in / 1000}
        return {"start": local(start).isoformat(), "minutes": 15, **energy}
