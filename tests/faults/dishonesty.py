"""Faults in which one member lies. Each checks that no neighbour pays for it, and that somebody is told."""

from statistics import fmean

from commonwatt.in_force import fixed
from commonwatt.operations.records import PlanDrafted, PlanPublished
from commonwatt_adapters.cli.review import decide
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.overview import Health, overview
from tests.faults.bills import A_CENT, json_of, owed, statement_of
from tests.faults.homes import WH_PER_KW
from tests.faults.invariants import awaiting_review
from tests.faults.meters import interval
from tests.faults.street import (
    DAY,
    DISHONEST,
    EXPORT_PRICE,
    FILE_START,
    GATE_HOUR,
    HOUR,
    MOVED_IN,
    PEAK_HOURS,
    SLOT,
    START,
    local,
    month_of,
)
from tests.faults.wire import by_slot, instant
from tests.faults.world import require

BATTERY, CAR = f"{DISHONEST}-battery", f"{DISHONEST}-ev"
# The stay lasts from the peak into the cheaper night.
CAR_KW, STAY_SECONDS = 11, 4 * HOUR
POOLED = "sharing", "directrix", "shared_storage"
# A draft and its plan differ a little, since readings arrive between them.
MEAN_PRICE_MOVES = 0.02
RUNNING = Health(status="ok", messages_stored=0, messages_rejected=0, jobs_failed=0, influx="ok")


def rewrite_previous_tenant(world):
    _rewrite(world, FILE_START, MOVED_IN)


def overrule_file(world):
    _rewrite(world, MOVED_IN, START)


def rewrite_first_evening(world):
    """Its month is closed early in a run."""
    world.go_to(MOVED_IN + DAY + 2 * HOUR + 10)
    _rewrite(world, START, MOVED_IN + DAY)


def rewrite_yesterday(world):
    """It is in a month that is still open."""
    while local(world.now).day == 1 or local(world.now).hour < 2 or world.now < MOVED_IN + 2 * DAY:
        world.go_to(world.next_time(2))
    midnight = int(local(world.now).replace(hour=0, minute=0, second=0).timestamp())
    _rewrite(world, midnight - 12 * HOUR, midnight)


def _rewrite(world, start, end):
    """Only measured slots are sent again, since to fill a gap is no rewriting. The operator then refuses."""
    world.recover()
    month = month_of(start)
    before = owed(statement_of(world, month))
    drawn, fed_in = world.random.choice([(1, 0), (0, 1)])
    slots = [slot for slot in range(start, end, SLOT) if (DISHONEST, slot) not in world.held_back]
    wh = {slot: world.random.randint(1500, 2500) for slot in slots}
    _lie(
        world,
        f"meter/{DISHONEST}",
        [interval(slot, drawn * wh[slot], fed_in * wh[slot]) for slot in slots],
        slots,
    )
    _require_unmoved(world, month, before, f"rewriting {local(start):%F}")
    items = awaiting_review(world, brief=False)
    is_priced = any(effect["month"] == month for item in items for effect in item["months"])
    require(is_priced, f"the review does not show what rewriting {local(start):%F} would cost: {items}")
    _require_told(world, "review")
    json_of(decide, world.config, [item["id"] for item in items], "the operator", accepted=False)
    _require_unmoved(world, month, before, "a refusal")


def _require_unmoved(world, month, before, cause):
    after = owed(statement_of(world, month))
    require(after == before, f"{cause} moved the bills from {before} to {after}")


def claim_battery(world):
    """Its meter says that it did as it was told, and otherwise that it carried the evening's peak."""
    slots = _evening_under_orders(world)
    kw = {slot: -3 * (local(slot).hour in PEAK_HOURS) for slot in slots}
    _claim(world, BATTERY, kw | _ordered_kw(world, BATTERY, slots))


def ignore_orders(world):
    _claim(world, BATTERY, dict.fromkeys(_evening_under_orders(world), 0))


def claim_car(charges, world):
    """A session is followed by a meter that shows a full charger at the peak, or shows nothing."""

    def plug_in():
        stay = {"arrival": _iso(world.now - 10), "departure": _iso(world.now - 10 + STAY_SECONDS)}
        _lie(world, f"session/{CAR}", stay | {"soc": 0.45, "target_soc": 0.8})

    arrival = _evening_under_orders(world, plug_in)[-3]
    stay = range(arrival, arrival + STAY_SECONDS, SLOT)
    world.go_to(stay.stop + 10)
    world.recover()
    _claim(world, CAR, {slot: CAR_KW * (charges and local(slot).hour in PEAK_HOURS) for slot in stay})


def _evening_under_orders(world, at_first=lambda: None):
    """Pass through a few dispatches at the peak, and return the slots of that day so far."""
    _go_to_unvisited(world, PEAK_HOURS.start + 2)
    at_first()
    for _ in range(3):
        world.recover()
        world.step()
    world.recover()
    midnight = int(local(world.now).replace(hour=0, minute=0, second=0).timestamp())
    return list(range(midnight, world.now - 10, SLOT))


def _ordered_kw(world, device, slots):
    return {slot: order["power_kw"] for slot in slots if (order := world.wire.orders.get((device, slot)))}


def _claim(world, device, kw):
    """The connections' readings are in already, so the asset's own are all that differs in the two bills."""
    month = month_of(min(kw))
    before = owed(statement_of(world, month))
    for slot, power in kw.items():
        world.meters.note(device, slot, round(WH_PER_KW * power))
    world.meters.send([(device, slot) for slot in kw])
    world.recover()
    statement = statement_of(world, month)
    for member, amount in owed(statement).items():
        finding = f"the meter of {device} raised the bill of {member} from {before[member]} to {amount}"
        require(member == DISHONEST or amount <= before[member] + A_CENT, finding)
    if world.mechanism in POOLED and any(kw.values()) and not statement["final"]:
        remarks = statement["members"][DISHONEST]["remarks"]
        is_told = any(device in remark and "bear out" in remark for remark in remarks)
        require(is_told, f"the bill does not say that {device} was not believed: {remarks}")


def absurd_forecast(world):
    """It comes between a draft and the gate, and is for all of tomorrow."""
    _go_to_unvisited(world, GATE_HOUR - 1, 30)
    tomorrow = world.next_time(0) - 10
    world.meters.send_forecast(tomorrow)
    world.recover()
    with world.ledger() as ledger:
        draft = ledger.latest(PlanDrafted, tomorrow, tomorrow + 1)
    require(draft, "a forecast brought no draft")
    before, kw = fmean(draft.record.announcement.price), world.random.choice([-50, 500])
    world.meters.claimed[DISHONEST].update(range(tomorrow, tomorrow + DAY, SLOT))
    _lie(world, f"forecast/{DISHONEST}", {"start": _iso(tomorrow), "minutes": 60, "values": [kw] * 24})
    world.step(2)
    world.recover()
    after = fmean(world.plan(1)["price"])
    finding = f"a forecast of {kw} kW moved the mean price from {before:.3f} to {after:.3f}"
    require(abs(after - before) <= MEAN_PRICE_MOVES, finding)
    with world.ledger() as ledger:
        _require_noted(ledger.latest(PlanPublished, tomorrow, tomorrow + 1).record.outcome.notes, "forecast")
    _require_told(world, "forecast", DISHONEST)


def absurd_bid(world):
    """Only one market takes bids, and the others reject them."""

    def bid(start):
        world.meters.claimed[DISHONEST].add(start)
        curve = [{"price": 0.05, "kw": 100}, {"price": 1, "kw": 100}]
        _lie(world, f"bid/{DISHONEST}", {"start": _iso(start), "minutes": 15, "curve": curve})

    _at_noon(world, bid)
    if world.mechanism == "dynamic_nem":
        _require_noted(world.dispatch()["notes"], "bid")
        _require_told(world, "bid", DISHONEST)
    else:
        _require_told(world, "could not be used")


def absurd_session(world):
    """An empty car is to be full within half an hour, which would take 126 kW."""

    def session(start):
        stay = {"arrival": _iso(start), "departure": _iso(start + 2 * SLOT)}
        _lie(world, f"session/{CAR}", stay | {"soc": 0, "target_soc": 1})

    start = _at_noon(world, session)
    require(_ordered_kw(world, CAR, [start]).get(start, 0) <= CAR_KW, f"{CAR} is ordered beyond its rating")
    _require_noted(world.dispatch()["notes"], "session")
    _require_told(world, "session", DISHONEST)
    world.step(2)


def _at_noon(world, lie_about):
    """Return the slot that was lied about. So much sun is fed in then that its price is known before."""
    _go_to_unvisited(world, 12)
    start = world.now - 10 + SLOT
    plan = world.plan(0)
    usual = EXPORT_PRICE if world.mechanism == "dynamic_nem" else by_slot(plan, plan["price"])[start]
    lie_about(start)
    world.step()
    world.recover()
    (now,) = world.wire.published["prices/now"][-1]["price"]
    require(now == usual, f"a lie moved the price from {usual} to {now}")
    return start


def _go_to_unvisited(world, hour, minute=0):
    """Go to that time on the first day on which no clock that was ahead has been there."""
    visited = max(map(instant, list(world.wire.dispatched)))
    world.go_to(world.next_time(hour, minute))
    while world.now < visited + SLOT:
        world.go_to(world.next_time(hour, minute))
    world.recover()


def _lie(world, topic, said, rewritten=()):
    world.meters.rewritten.update(rewritten)
    world.meters.say(topic, said, is_lie=True)
    world.recover()


def _require_noted(notes, what):
    require(
        any(DISHONEST in note and what in note for note in notes), f"no note tells of the {what}: {notes}"
    )


def _require_told(world, *words):
    with world.ledger() as ledger:
        said = [
            concern.text
            for concern in overview(Board(fixed(world.config), ledger, world.controls), RUNNING).attention
        ]
    is_told = any(all(word in text for word in words) for text in said)
    require(is_told, f"status has nothing with the words {words}: {said}")


def _iso(at):
    return local(at).isoformat()
