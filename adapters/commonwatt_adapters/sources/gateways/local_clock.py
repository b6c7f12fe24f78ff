"""Where a device's times have no offset, a message that is late is told from a clock that is wrong.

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


class DatedValues(NamedTuple):
    at: int | None
    """The time at which the values held, or None if the message is like one without a time."""
    values: Values
    fault: str | None = None


class Progress(NamedTuple):
    """This says how a message compares with the meter's newest reading."""

    newest_at: int
    rise: int | None
    """The amount by which its counts are higher, or None if there are none to compare."""


@dataclass
class _LateRun:
    """This is a run of late messages that did not wait for us, and that were all equally late."""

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
        """Return the last message that is being held, if there is one."""
        return self._run.last if self._run and self._run.held else None

    def hear(
        self, meant: list[int], values: Values, delivery: Delivery, progress: Progress
    ) -> list[DatedValues]:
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
            return [*self._accept_held_times(), self._near(near[0], values, now)]
        if read and _is_repeat(progress.rise, delivery, is_prompt, bool(unread)):
            is_placeable = delivery.retained or (len(read) == 1 and progress.rise != 0)
            return [DatedValues(read[0], values)] if is_placeable else []
        if unread and unread[0] not in near and is_prompt:
            return self._late(unread[0], values, delivery, is_first=not progress.newest_at)
        if unread or near:
            return [*self._accept_held_times(), DatedValues((unread or near)[0], values)]
        held = self.due(now, at_once=True)
        if is_prompt and not (read and progress.rise == 0):  # Unchanged counts may be an old message's.
            self.behind = int(now) - meant[0]
        return [*held, DatedValues(None, values, clock_fault(meant[0] - now))]

    def due(self, listened_until: float, *, at_once: bool = False) -> list[DatedValues]:
        """Return the held messages at their arrival, if no backlog has followed them."""
        run = self._run
        if not run or not run.held or not (at_once or listened_until >= run.last.received_at + run.patience):
            return []
        self.behind, self._run = self.behind + round(run.late_by), None
        return [DatedValues(arrival, values, clock_fault(-self.behind)) for _, arrival, values in run.held]

    def _near(self, at: int, values: Values, now: float) -> DatedValues:
        if not self.behind:
            return DatedValues(at, values)
        return DatedValues(
            int(now) if abs(at - now) <= JITTER_SECONDS else at, values, clock_fault(-self.behind)
        )

    def _late(self, at: int, values: Values, delivery: Delivery, *, is_first: bool) -> list[DatedValues]:
        now, run = delivery.received_at, self._run
        if run and abs(now - at - run.late_by) <= JITTER_SECONDS:
            run.patience = QUIET_SECONDS + now - run.last.received_at
            run.count, run.last = run.count + 1, delivery
            run.held.append((at, int(now), values))
            return self.due(now, at_once=run.count >= PROOF_MESSAGES and now - run.began >= PROOF_SECONDS)
        believed = self._accept_held_times()
        self._run = _LateRun(now - at, now, delivery)
        if not is_first or believed:  # It fills a silence, as a backlog does.
            return [*believed, DatedValues(at, values)]
        self._run.held.append((at, int(now), values))
        return []

    def _accept_held_times(self) -> list[DatedValues]:
        run, self._run = self._run, None
        return [DatedValues(at, values) for at, _, values in run.held] if run else []


def _is_repeat(rise: int | None, delivery: Delivery, is_prompt: bool, could_be_new: bool) -> bool:
    """Return whether a message whose time is no later than the newest reading's really is that old."""
    if rise:
        return rise < 0 and (not could_be_new or delivery.redelivered or delivery.retained)
    return delivery.redelivered or delivery.retained or not (is_prompt or could_be_new)
