"""A market learns from a closed month in a job of its own, so that no bill waits for it."""

from hashlib import sha256
from typing import Any, TypeGuard

from commonwatt.calendar import Month
from commonwatt.markets.market import BillingMarket, Lesson, Market
from commonwatt.operations.archive import Archive, MarketDays
from commonwatt.operations.records import Learned, PlanPublished

# With more members, the weather that all share hides more of the response than their own noise does.
MAX_SAMPLED_MEMBERS = 2000


def learns(market: BillingMarket) -> TypeGuard[Market[Any, Any]]:
    return isinstance(market, Market) and market.learns


def last_lesson(archive: Archive) -> Lesson | None:
    last = archive.ledger.latest(Learned)
    return last.record.lesson if last and last.record.market == archive.settings.mechanism.kind else None


def has_more_to_teach(archive: Archive, month: Month) -> bool:
    """Tell whether the market planned this month, and has learned from neither it nor a later one."""
    market, (start, end) = archive.settings.mechanism, archive.settings.calendar.span(month)
    if not learns(market) or archive.ledger.latest_id(Learned, (start + end) // 2):
        return False
    plan = archive.ledger.latest(PlanPublished, start, end)
    return plan is not None and plan.record.market["kind"] == market.kind


def learn_from(archive: Archive, month: Month) -> None:
    market, members = archive.settings.mechanism, archive.settings.members
    days = archive.settings.calendar.days_of(month)
    if len(members) > MAX_SAMPLED_MEMBERS:
        sample = sorted(members, key=lambda member: sha256(member.id.encode()).digest())[:MAX_SAMPLED_MEMBERS]
        archive = Archive(archive.settings.changed(members=sample), archive.ledger, archive.executor)
    history = MarketDays(archive, [*archive.weeks_before(days[0]), *days])
    if learns(market) and (lesson := market.learn(last_lesson(archive), history)):
        archive.ledger.append(
            Learned(start=days[0].start, end=days[-1].end, market=market.kind, lesson=lesson)
        )
