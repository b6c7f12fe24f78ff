"""Sessions, forecasts and bids about the past are screened, as a member can send them to move a bill."""

from commonwatt.calendar import DAY_SECONDS
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import (
    BidReceived,
    Held,
    HoldReason,
    Record,
    SeriesReceived,
    SessionReceived,
)
from commonwatt.operations.review.tenancy import Tenancies

Message = SessionReceived | SeriesReceived | BidReceived


def subject(record: Record) -> str | None:
    """Return the member or asset that a message is about, or None for what only the operator may send."""
    if isinstance(record, SessionReceived):
        return record.asset
    if isinstance(record, BidReceived):
        return record.member
    return record.name if isinstance(record, SeriesReceived) and record.topic == "forecast" else None


def divide(
    message: Message, ledger: Ledger, tenancies: Tenancies, now: int, live_since: int
) -> tuple[Message | None, Held | None]:
    """Return the part of a message that is stored, and the part that is held."""
    name = subject(message)
    assert name is not None
    until = tenancies.others_until(("owners", name), message.start, now)
    reason: HoldReason = "before_tenancy"
    # A stay is corrected the morning after, and forecasters repeat past days with every run.
    is_session = isinstance(message, SessionReceived)
    settled_until = live_since - DAY_SECONDS if is_session else tenancies.closed_until
    if until <= message.start < settled_until:
        found = ledger.find(type(message), message.start, min(message.end, settled_until))
        earlier = [entry.record for entry in found if subject(entry.record) == name]
        if earlier and _differ(earlier[-1], message) and not _goes_on(earlier, message, settled_until):
            until, reason = settled_until, "changes_past"
    if message.start >= until:
        return message, None
    past, rest = _cut(message, until)
    if is_session and reason == "changes_past":
        rest = None  # It would replace the stays that it overlaps, and so their past too.
    return rest, Held(start=past.start, end=min(past.end, until), name=name, reason=reason, message=past)


def _differ(one: Record, other: Record) -> bool:
    return one.model_dump_json() != other.model_dump_json()


def _goes_on(earlier: list[Message], message: Message, settled_until: int) -> bool:
    """Return whether a session only changes the end of a long stay, which is not yet settled."""
    same_stay = all(each.start == message.start for each in earlier)
    is_session = isinstance(message, SessionReceived)
    return is_session and same_stay and min(earlier[-1].end, message.end) >= settled_until


def _cut(message: Message, at: int) -> tuple[Message, Message | None]:
    """A session replaces all that it overlaps, so it is held whole, and the rest is a stay of its own."""
    if isinstance(message, SeriesReceived):
        count = -((message.start - at) // message.seconds)
        at = message.start + count * message.seconds
    if at >= message.end:
        return message, None
    past, rest = message.model_copy(update={"end": at}), message.model_copy(update={"start": at})
    if isinstance(message, SeriesReceived):
        past = past.model_copy(update={"values": message.values[:count]})
        rest = rest.model_copy(update={"values": message.values[count:]})
    return message if isinstance(message, SessionReceived) else past, rest
