"""Faults of the solver."""

from commonwatt.operations.records import DaySettled
from tests.faults.causes import gate, next_slot, night, provoke
from tests.faults.street import HOUR
from tests.faults.world import Broken


def break_solver(lane, how, world):
    """Every solve of the lane goes the same way, until the daemon has answered without one."""
    provoke(world, f"{lane} {how}", gate if lane == "DayAhead" else next_slot)

    def answer():
        world.controls.stopwatch_ahead += 60 * (how == "hangs")
        return world.plan(1) if lane == "DayAhead" else world.dispatch()

    world.wait("an answer without the solver", answer)
    if answer()["status"] != "degraded":
        raise Broken(f"an answer without the solver does not say so: {answer()}")
    world.recover()
    world.arm()


def break_settlement(how, world):
    """The day must stay unsettled while the lane goes on, and be settled once the solver is well."""
    with world.ledger() as ledger:
        before = ledger.newest()  # A clock that was ahead may have had the day settled, without its readings.
    provoke(world, f"Bookkeeping {how}", night)
    yesterday = world.now - 2 * HOUR
    world.controls.round += 1

    def is_past_it():
        world.controls.stopwatch_ahead += 10 * (how == "hangs")
        return min(world.controls.rounds_done) == world.controls.round

    def is_settled():
        with world.ledger() as ledger:
            return ledger.latest_id(DaySettled, yesterday, yesterday + 1) > before

    world.wait("a tick without the solver", is_past_it)
    if is_settled():
        raise Broken("a day was settled without the solver")
    world.arm()
    world.go_to(world.now + 7 * HOUR)
    world.wait("the day's settlement", is_settled)
