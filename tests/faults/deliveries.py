"""Faults in how sound readings arrive."""

import time
from contextlib import closing

from commonwatt_adapters.ledger.database import Database
from tests.faults.street import DAY, SLOT

# A topic may send 100,000 readings of the last day at once. This backlog has 43,200, and the embedded broker
# delivers it three times while the ledger is held.
BACKLOG_METER, BACKLOG_STEP_SECONDS, HOLD_SECONDS = "birch-pv", 2, 5


def duplicates(world):
    world.step(2)
    sent = [payload for payload in world.meters.sent if payload not in world.meters.lies]
    world.meters.publish(world.random.choices(sent, k=3) + sent[-6:])
    world.meters.send([each for payload in sent[-6:] for each in world.meters.sent[payload][1]])


def disorder(world):
    world.step(6, send=False)
    readings = world.meters.take_unsent()
    world.meters.send(world.random.sample(readings, len(readings)))


def late(world):
    """Those held back last time go out now."""
    world.step(4, send=False)
    readings = world.meters.take_unsent()
    world.random.shuffle(readings)
    world.meters.send(readings[4:] + world.held_back)
    world.held_back = readings[:4]


def backlog_at_held_ledger(world):
    """Another writer holds the ledger while a day of fine readings arrives, and live ones follow."""
    world.step(DAY // SLOT, send=False)
    readings = world.meters.take_unsent()
    with closing(Database(world.config.ledger_place)) as database, database.writing():
        world.meters.send([each for each in readings if each[0] != BACKLOG_METER])
        world.meters.send_finely(
            [each for each in readings if each[0] == BACKLOG_METER], BACKLOG_STEP_SECONDS
        )
        world.wait("the broker's acknowledgements", lambda: not world.gateway.kept)
        time.sleep(HOLD_SECONDS)
    world.step()
