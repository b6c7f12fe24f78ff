"""Times without an offset: telling a message that is late from a clock that is wrong.

A late message is believed, since we may be the cause. A clock is wrong only on evidence that no pause of ours
can produce: a time in the future, a higher count at an earlier time, or messages that keep coming as they
are sent and are all equally late. What it is out by then also places the messages that wait in a queue.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.sources.gateways.bursts import APART_SECONDS, QUIET_SECONDS
from commonwatt_adapters.sources.gateways.sums import Values

# A clock that is further out is wrong, or in another zone.
SKEW_SECONDS = 600
# Messages are equally late within this, and prove it once there are so many over so long.
JITTER_SECONDS, PROOF_MESSAGES, PROOF_SECONDS = 5, 3, 120


class Placed(NamedTuple):
    at: int | None
    """None if its time is of no use, so that it is like a message without one."""
    values: Values
    fault: str | None = None


class Progress(NamedTuple):
    """How a message compares with the meter's newest reading."""

    newest_at: int
    rise: int | None
    """Below zero if its counts are lower, above if they are higher, and None if there are none to compare."""


@dataclass
class _LateRun:
    """Late messages that did not wait for us, and that were all equally late."""

    late_by: float
    began: float
    last: Delivery
    count: int = 1
    patience: float = QUIET_SECONDS
    held: list[tuple[int, int, Values]] = field(default_factory=list)
    """The device's time, the arrival and the values of those whose time is still in doubt."""


def clock_fault(seconds_ahead: float) -> str:
    minutes = round(seconds_ahead / 60)
    return f"its clock is {minutes:+} minutes out, so arrival is used; set its clock or timezone"


class LocalClock:
    def __init__(self, behind: int) -> None:
        self.behind = behind
        """The seconds by which the device's clock is known to be behind."""
        self._run: _LateRun | None = None
        self._heard_at = 0.0

    @property
    def doubted(self) -> Delivery | None:
        """The last message that is being held."""
        return self._run.last if self._run and self._run.held else None

    def hear(self, meant: list[int], values: Values, delivery: Delivery, progress: Progress) -> list[Placed]:
        """Return what can now be placed, oldest first. `meant` has two instants in the autumn hour."""
        now = delivery.received_at
        is_prompt = not delivery.may_have_waited and now - self._heard_at >= APART_SECONDS
        self._heard_at = now
        is_right_again = is_prompt and any(abs(at - now) <= SKEW_SECONDS for at in meant)
        if is_right_again or (self.behind > 0 and meant[0] + self.behind > now + SKEW_SECONDS):
            self.behind = 0
        times = [at + self.behind for at in meant if at + self.behind <= now + SKEW_SECONDS]
        near = [at for at in times if at >= now - SKEW_SECONDS]
        read = [at for at in times if at <= progress.newest_at]
        unread = times[len(read) :]
        if near and is_prompt:
            return [*self._believe_held(), self._near(near[0], values, now)]
        if read and _is_repeat(progress.rise, delivery, is_prompt, bool(unread)):
            is_placeable = delivery.retained or (len(read) == 1 and progress.rise != 0)
            return [Placed(read[0], values)] if is_placeable else []
        if unread and unread[0] not in near and is_prompt:
            return self._late(unread[0], values, delivery, is_first=not progress.newest_at)
        if unread or near:
            return [*self._believe_held(), Placed((unread or near)[0], values)]
        held = self.due(now, at_once=True)
        if is_prompt and not (read and progress.rise == 0):  # Unchanged counts may be an old message's.
            self.behind = int(now) - meant[0]
        return [*held, Placed(None, values, clock_fault(meant[0] - now))]

    def due(self, listened_until: float, *, at_once: bool = False) -> list[Placed]:
        """Return the held messages at their arrival, if no backlog has followed them."""
        run = self._run
        if not run or not run.held or not (at_once or listened_until >= run.last.received_at + run.patience):
            return []
        self.behind, self._run = self.behind + round(run.late_by), None
        return [Placed(arrival, values, clock_fault(-self.behind)) for _, arrival, values in run.held]

    def _near(self, at: int, values: Values, now: float) -> Placed:
        if not self.behind:
            return Placed(at, values)
        return Placed(int(now) if abs(at - now) <= JITTER_SECONDS else at, values, clock_fault(-self.behind))

    def _late(self, at: int, values: Values, delivery: Delivery, *, is_first: bool) -> list[Placed]:
        now, run = delivery.received_at, self._run
        if run and abs(now - at - run.late_by) <= JITTER_SECONDS:
            run.patience = QUIET_SECONDS + now - run.last.received_at
            run.count, run.last = run.count + 1, delivery
            run.held.append((at, int(now), values))
            return self.due(now, at_once=run.count >= PROOF_MESSAGES and now - run.began >= PROOF_SECONDS)
        believed = self._believe_held()
        self._run = _LateRun(now - at, now, delivery)
        if not is_first or believed:  # It fills a silence, as a backlog does.
            return [*believed, Placed(at, values)]
        self._run.held.append((at, int(now), values))
        return []

    def _believe_held(self) -> list[Placed]:
        run, self._run = self._run, None
        return [Placed(at, values) for at, _, values in run.held] if run else []


def _is_repeat(rise: int | None, delivery: Delivery, is_prompt: bool, could_be_new: bool) -> bool:
    """Whether a message whose time is no later than the newest reading's really is that old."""
    if rise:
        return rise < 0 and (not could_be_new or delivery.redelivered or delivery.retained)
    return delivery.redelivered or delivery.retained or not (is_prompt or could_be_new)
