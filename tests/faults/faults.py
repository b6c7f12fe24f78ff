"""The faults by name, and their order. Each begins with a daemon at rest, and ends with its cause removed."""

import signal
from functools import partial

from tests.faults import causes, clocks, deliveries, dishonesty, kills, outages, solvers

ENDS, FAILURES = ("stop", "kill"), ("hangs", "dies", "raises")
# These markets work out a plan or a dispatch by a formula, so there is no solver to break.
WITHOUT_SOLVER = {"dynamic_nem": ("DayAhead", "Intraday"), "shared_storage": ("Intraday",)}


def _kills(by_kind):
    traps = {f"{when} {kind}": cause for kind, cause in by_kind.items() for when in ("before", "after")}
    return {f"kill -9 {trap}": partial(kills.kill_at, trap, cause) for trap, cause in traps.items()}


# In this order, as each prepares the next.
MONTH_END = {
    "three days down across a month end": kills.downtime,
    **_kills({"statement": causes.next_slot, "correction": causes.late_for_closed_month}),
}
WHILE_THE_FIRST_MONTH_IS_OPEN = "rewrites the previous tenant's day", "overrules the utility's file"
POSTGRES = {f"PostgreSQL: {how}": partial(outages.restart_server, "postgres", how) for how in ENDS}
MOSQUITTO = {f"broker: {how}": partial(outages.restart_mosquitto, how) for how in ENDS}
EMBEDDED = {
    "broker: stop": partial(outages.end_embedded_broker, signal.SIGTERM),
    "broker: kill": partial(outages.end_embedded_broker, signal.SIGKILL),
    "broker: kill its keeper": outages.kill_keeper,
    "broker: kill with the service": outages.kill_with_embedded_broker,
}
DISHONEST = {
    "rewrites the previous tenant's day": dishonesty.rewrite_previous_tenant,
    "overrules the utility's file": dishonesty.overrule_file,
    "rewrites their first evening": dishonesty.rewrite_first_evening,
    "rewrites yesterday": dishonesty.rewrite_yesterday,
    "claims a battery": dishonesty.claim_battery,
    "ignores orders": dishonesty.ignore_orders,
    "claims a car": partial(dishonesty.claim_car, True),
    "claims a session": partial(dishonesty.claim_car, False),
    "absurd forecast": dishonesty.absurd_forecast,
    "absurd bid": dishonesty.absurd_bid,
    "absurd session": dishonesty.absurd_session,
}
EVERYWHERE = {
    **DISHONEST,
    **_kills(causes.CAUSES),
    "kill -9 anywhere": kills.kill_anywhere,
    "kill -9 while starting": kills.kill_while_starting,
    "SIGTERM": kills.stop_politely,
    **{f"InfluxDB: {how}": partial(outages.restart_server, "influx", how) for how in ENDS},
    "InfluxDB: database lost": outages.lose_influx_database,
    "cut on the way to broker": partial(outages.cut_in_mid_packet, "to_broker"),
    "cut on the way to influx": partial(outages.cut_in_mid_packet, "to_influx"),
    "partition": outages.partition,
    "full disk": outages.full_disk,
    "starved": outages.famine,
    "service paused": outages.pause_service,
    "broker paused": outages.pause_broker,
    "backlog at a held ledger": deliveries.backlog_at_held_ledger,
    "duplicates": deliveries.duplicates,
    "disorder": deliveries.disorder,
    "late readings": deliveries.late,
    "clock ahead": clocks.clock_ahead,
    "clock behind": clocks.clock_behind,
    "clock days behind": partial(clocks.clock_days_behind, False),
    "clock days behind, until a restart": partial(clocks.clock_days_behind, True),
    **{f"solver {how} in Bookkeeping": partial(solvers.break_settlement, how) for how in FAILURES},
}


def everyday(world):
    """Return the faults that can happen in this world at any time."""
    lanes = [lane for lane in ("DayAhead", "Intraday") if lane not in WITHOUT_SOLVER.get(world.mechanism, ())]
    return {
        **EVERYWHERE,
        **{f"solver {how} in {n}": partial(solvers.break_solver, n, how) for n in lanes for how in FAILURES},
        **(_kills({"price": causes.notice}) if world.mechanism == "dynamic_nem" else {}),
        **(EMBEDDED if world.options.embedded else MOSQUITTO),
        **(POSTGRES if world.options.postgres else {}),
    }


def by_name(world):
    return everyday(world) | MONTH_END


def schedule(random, count, world):
    """Shuffled decks, so that no kind is left out by chance. The month ends early, to keep the run short."""
    deck, names = list(everyday(world)), []
    while len(names) < count:
        names += random.sample(deck, len(deck))
    names[:0] = WHILE_THE_FIRST_MONTH_IS_OPEN
    for place in (3, 3 * count // 4)[: 1 + (count >= 100)]:
        names[place:place] = MONTH_END
    return names[:count]
