"""A run: the faults one after the other, and then every invariant."""

from collections import Counter

from tests.faults import invariants
from tests.faults.faults import FAULTS, HOUR, month_end
from tests.faults.world import CLOSE_AFTER_HOURS, START


def run(world, names, say=print):
    """Raises `Broken`. Otherwise it returns what was checked."""
    done = Counter()
    with world:
        world.open()
        for number, name in enumerate(names, 1):
            say(f"{number:4} {name}")
            FAULTS[name](world)
            world.recover()
            with world.ledger() as ledger:
                invariants.acknowledged_readings_are_stored(world, ledger)
            invariants.nothing_published_has_changed(world)
            done[name] += 1
        _calm_down(world)
        with world.ledger() as ledger:
            invariants.acknowledged_readings_are_stored(world, ledger)
            invariants.nothing_published_has_changed(world)
            invariants.nothing_was_done_twice(world, ledger)
            invariants.the_broker_has_the_present_order(world)
            values = invariants.influx_equals_the_ledger(world, ledger)
            months = invariants.bills_come_out_again(world, ledger)
    return {
        "faults": done.total(),
        "kinds": len(done),
        "readings": len(world.meters.wh),
        "days_planned": sum(topic.startswith("prices/2") for topic in world.wire.published),
        "dispatches": len(world.wire.dispatched),
        "influx_values": values,
        "months_billed": months,
    }


def _calm_down(world):
    """On to a time that no wrong clock has visited, and at which no month is waiting to be closed."""
    world.meters.send(world.held_back)
    later, end = world.now + 31 * HOUR, month_end(START)
    while end <= later + HOUR:
        later, end = max(later, end + CLOSE_AFTER_HOURS * HOUR + 10), month_end(end)
    world.go_to(later)
    for _ in range(2):
        world.recover()
        world.step()
    world.recover()
    world.wait("the accounts", lambda: _accounts_are_of(world, world.dispatch()["start"]))


def _accounts_are_of(world, start):
    return any(said["as_of"] == start for said in world.wire.published["member/cedar/account"][-3:])
