"""Faults that end the service."""

import signal

from tests.faults.causes import month_end, provoke
from tests.faults.invariants import acknowledged_readings_are_stored
from tests.faults.street import CLOSE_AFTER_HOURS, DAY, HOUR


def restart(world):
    world.kill()
    world.arm()
    world.start()


def kill_at(trap, cause, world):
    acknowledged = len(world.wire.acknowledged)
    provoke(world, trap, cause)
    if (
        world.options.acknowledge_early and trap == "before readings"
    ):  # Another thread sends it, at its own pace.
        world.wait("the early acknowledgement", lambda: len(world.wire.acknowledged) > acknowledged)
    if trap.endswith("readings"):  # Now, or a message that the broker happens to repeat could hide a loss.
        world.kill()
        with world.ledger() as ledger:
            acknowledged_readings_are_stored(world, ledger)
    restart(world)


def kill_anywhere(world):
    world.step(world.random.randint(1, 8))
    world.controls.statements_left = world.random.randint(1, 80)
    world.arm("at a statement")
    world.wait("a statement", lambda: world.controls.sprung)
    restart(world)


def kill_while_starting(world):
    world.kill()
    world.step()
    world.controls.statements_left = world.random.randint(1, 200)
    world.arm(world.random.choice(["before started", "after started", "at a statement"]))
    world.start()
    world.wait("the start", lambda: world.controls.sprung)
    restart(world)


def stop_politely(world):
    world.step(4)
    world.kill(signal.SIGTERM)
    world.step()
    world.start()


def downtime(world):
    """Three days across a month's end. Two readings miss the close, and will correct it."""
    end = month_end(world.now)
    world.go_to(end - 2 * DAY + CLOSE_AFTER_HOURS * HOUR // 2 + 10)
    world.recover()
    world.kill()
    world.go_to(max(world.now + 3 * DAY, end + CLOSE_AFTER_HOURS * HOUR + 10), send=False)
    readings = world.meters.take_unsent()
    held = [each for each in readings if each[0] == "ash" and each[1] < end]
    held = sorted(held, key=lambda each: -world.meters.wh[each][0])[:6]
    world.meters.send([each for each in readings if each not in held] + world.held_back)
    world.held_back = held
    world.start()
