"""Faults of the service's clock."""

from tests.faults.street import DAY, HOUR, SLOT, START


def clock_ahead(world):
    world.controls.instant += world.random.randint(SLOT, 30 * HOUR) // SLOT * SLOT
    world.recover()
    world.step()


def clock_behind(world):
    world.step(2, send=False)
    world.controls.instant -= world.random.randint(SLOT, 20 * HOUR)
    world.meters.send(world.meters.take_unsent())
    world.wait("an acknowledgement of every message", lambda: not world.unacknowledged())
    world.finish_round()
    world.step()


def clock_days_behind(restarts, world):
    """Fresh readings then seem to be from the future. The days that it plans meanwhile are on no bill."""
    world.step(2, send=False)
    world.controls.instant = START - world.random.randint(30, 400) * DAY + 10
    before = set(world.meters.sent)
    world.meters.send(world.meters.take_unsent())
    world.seemed_early |= world.meters.sent.keys() - before
    world.recover()
    if restarts:
        world.kill()
    world.step()
    if restarts:
        world.start()
