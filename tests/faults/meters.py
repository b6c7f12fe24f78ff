"""The homes' meters, with the harness's own record of what each measured and sent."""

import json
from collections import defaultdict
from itertools import count, groupby

from tests.faults.homes import LEAST_WH, MOST_WH
from tests.faults.street import CONNECTIONS, DAY, FILE_START, SLOT, START, local

WITH_REGISTERS = "cedar"
SENT_SINGLY, IN_A_LIST = 48, 96


class Meters:
    def __init__(self, random, homes, gateway):
        self._random, self._homes, self._gateway = random, homes, gateway
        self._until, self._numbers = START, count()
        self.wh, self.soc = {}, {}
        """By meter and start of the slot, the import and the export, and a battery's charge at the end."""
        self.sent = {}
        """By payload, its topic and the readings in it."""
        self.imported, self.lies = set(), set()
        """The readings that were in the utility's file, and the payloads that are not sound."""
        self.claimed, self.rewritten = defaultdict(set), set()
        """The slots that each member sent a bid or a forecast for, and those that were rewritten."""
        self.unsent, self._counts = [(WITH_REGISTERS, START - SLOT)], {START - SLOT: 1_000_000}

    def utility_file(self):
        """Return the text of a file with the connections' readings from before the first start."""
        rows = ["time,member,import_kwh,export_kwh"]
        for meter in CONNECTIONS:
            for start in range(FILE_START, START, SLOT):
                wh = self._random.randint(LEAST_WH, MOST_WH)
                self.wh[meter, start] = (0, wh) if meter == "birch" else (wh, 0)
                self.imported.add((meter, start))
                drawn, fed_in = self.wh[meter, start]
                rows.append(f"{local(start).isoformat()},{meter},{drawn / 1000},{fed_in / 1000}")
        return "\n".join(rows)

    def measure(self, now):
        while self._until + SLOT <= now:
            start, self._until = self._until, self._until + SLOT
            for meter, net_wh in self._homes.live(start).items():
                self.note(meter, start, net_wh)
                self.unsent.append((meter, start))
            self.soc |= {(name, start): round(each.soc, 3) for name, each in self._homes.batteries.items()}
            self._counts[start] = self._counts[start - SLOT] + self.wh[WITH_REGISTERS, start][0]

    def note(self, meter, start, net_wh):
        self.wh[meter, start] = max(net_wh, 0), max(-net_wh, 0)

    def take_unsent(self):
        taken, self.unsent = self.unsent, []
        return taken

    def send(self, readings):
        """A long backlog goes in lists, as gateways send it."""
        groups = [[reading] for reading in readings]
        if len(readings) > SENT_SINGLY:
            by_meter = [list(some) for _, some in groupby(sorted(readings, key=_meter), _meter)]
            groups = [some[n : n + IN_A_LIST] for some in by_meter for n in range(0, len(some), IN_A_LIST)]
        for group in groups:
            said = [self._reading(*each) for each in group]
            self.say(f"meter/{group[0][0]}", said if said[1:] else said[0], group)

    def send_finely(self, readings, seconds):
        """Send each of one meter's quarter-hours as a list of intervals of a few seconds."""
        parts = SLOT // seconds
        for meter, start in readings:
            drawn, fed_in = (_split(1000 * wh, parts) for wh in self.wh[meter, start])
            said = [
                interval(start + n * seconds, drawn[n] / 1000, fed_in[n] / 1000, seconds)
                for n in range(parts)
            ]
            self.say(f"meter/{meter}", said, [(meter, start)])

    def send_forecast(self, start):
        values = [self._random.randint(3, 10) / 10 for _ in range(24)]
        self.claimed["cedar"].update(range(start, start + DAY, SLOT))
        self.say("forecast/cedar", {"start": local(start).isoformat(), "minutes": 60, "values": values})

    def say(self, topic, said, readings=(), *, is_lie=False):
        """A key of the gateway's own makes each payload unique, so that its acknowledgement can be told."""
        (said[0] if isinstance(said, list) else said)["sequence"] = next(self._numbers)
        payload = json.dumps(said).encode()
        self.sent[payload] = topic, readings
        if is_lie:
            self.lies.add(payload)
        self.publish([payload])

    def publish(self, payloads):
        for payload in payloads:
            self._gateway.send(self.sent[payload][0], payload)

    def _reading(self, meter, start):
        if meter == WITH_REGISTERS:
            total = self._counts[start] / 1000
            return {"time": local(start + SLOT).isoformat(), "import_total_kwh": total, "export_total_kwh": 0}
        state = {"soc": self.soc[meter, start]} if (meter, start) in self.soc else {}
        return interval(start, *self.wh[meter, start]) | state


def interval(start, drawn_wh, fed_in_wh, seconds=SLOT):
    energy = {"import_kwh": drawn_wh / 1000, "export_kwh": fed_in_wh / 1000}
    return {"start": local(start).isoformat(), "minutes": seconds / 60, **energy}


def _meter(reading):
    return reading[0]


def _split(whole, parts):
    return [whole // parts + (n < whole % parts) for n in range(parts)]
