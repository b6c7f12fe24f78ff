"""Moving the world on, so that the daemon gets to the place where a trap waits."""

from datetime import timedelta

from tests.faults.street import GATE_HOUR, SLOT, local
from tests.faults.world import Broken

ATTEMPTS = 8


def month_end(instant):
    first = local(instant).replace(day=1, hour=0, minute=0, second=0)
    return int((first + timedelta(days=32)).replace(day=1).timestamp())


def next_slot(world):
    world.step()


def two_slots(world):
    world.step(2)


def notice(world):
    """Pass through the minute before a slot, in which its binding price is published."""
    world.go_to(world.now // SLOT * SLOT + SLOT - 30)
    world.recover(unless=lambda: world.controls.sprung)
    world.step()


def gate(world):
    world.go_to(world.next_time(GATE_HOUR))


def night(world):
    world.go_to(world.next_time(0, 15))


def forecast(world):
    # A clock that was ahead may have had tomorrow published, and then nothing is drafted.
    while local(world.now + SLOT).hour >= GATE_HOUR or world.plan(1):
        night(world)
    world.meters.send_forecast(world.next_time(0) - 10)
    world.step()


def late_for_closed_month(world):
    world.meters.send([world.held_back.pop(0)] if world.held_back else [])
    world.recover(unless=lambda: world.controls.sprung)
    world.step()


# By what is committed, what brings that about. Forecasts commit with a plan.
CAUSES = {
    **dict.fromkeys(["readings", "dispatch", "accounts"], next_slot),
    **dict.fromkeys(["mqtt cursor", "influx cursor", "bookkeeping cursor"], next_slot),
    **dict.fromkeys(["series", "draft"], forecast),
    **dict.fromkeys(["day", "scores"], night),
    "missed": two_slots,
    "plan": gate,
}


def provoke(world, trap, cause):
    world.arm(trap)
    for _ in range(ATTEMPTS):
        cause(world)
        world.recover(unless=lambda: world.controls.sprung)
        if world.controls.sprung:
            return
    raise Broken(f"the daemon never got to '{trap}'")
