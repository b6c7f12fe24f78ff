"""A run: the faults one after the other, and then every invariant."""

from collections import Counter

from tests.faults import bills, invariants
from tests.faults.causes import month_end
from tests.faults.faults import by_name
from tests.faults.street import CLOSE_AFTER_HOURS, DAY, HOUR, START


def run(world, names, say=print):
    """Raises `Broken`. Otherwise it returns what was checked."""
    done, faults = Counter(), by_name(world)
    with world:
        world.open()
        for number, name in enumerate(names, 1):
            say(f"{number:4} {name}")
            faults[name](world)
            world.recover()
            with world.ledger() as ledger:
                _check_always(world, ledger)
            done[name] += 1
        _calm_down(world)
        with world.ledger() as ledger:
            _check_always(world, ledger)
            invariants.nothing_was_done_twice(world, ledger)
            invariants.the_broker_has_the_present_order(world)
            invariants.nothing_awaits_review(world)
            values = invariants.influx_equals_the_ledger(world, ledger)
            months = bills.bills_come_out_again(world, ledger)
            bills.the_open_month_is_right_so_far(world, ledger)
    return {
        "faults": done.total(),
        "kinds": len(done),
        "readings": len(world.meters.wh),
        "days_planned": sum(topic.startswith("prices/2") for topic in world.wire.published),
        "dispatches": len(world.wire.dispatched),
        "set_points_followed": world.homes.followed.total(),
        "seconds_stopped": round(world.starver.seconds_stopped),
        "long_pauses": world.starver.long_pauses,
        "influx_values": values,
        "months_billed": months,
    }


def _check_always(world, ledger):
    invariants.acknowledged_readings_are_stored(world, ledger)
    invariants.nothing_sound_was_turned_away(world, ledger)
    invariants.nothing_published_has_changed(world)


def _calm_down(world):
    """On to a time that no wrong clock has visited, and at which no month is waiting to be closed."""
    world.meters.send(world.held_back)
    later, end = world.now + 31 * HOUR, month_end(START)
    while end <= later + DAY + 2 * HOUR:
        later, end = max(later, end + CLOSE_AFTER_HOURS * HOUR + 10), month_end(end)
    world.go_to(later)
    world.go_to(world.next_time(10))  # No car is plugged in then, so none can miss its target.
    for _ in range(2):
        world.recover()
        world.step()
    world.recover()
    world.wait("the accounts", lambda: _accounts_are_of(world, world.dispatch()["start"]))


def _accounts_are_of(world, start):
    return any(said["as_of"] == start for said in world.wire.published["member/cedar/account"][-3:])
