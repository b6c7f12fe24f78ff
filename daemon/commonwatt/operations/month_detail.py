"""A month's bills with all that explains them: the days behind each line, and the rule in words."""

from dataclasses import dataclass
from functools import cached_property

from commonwatt.calendar import Day, Month
from commonwatt.community.members import Member
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import DayAccount, Progress, settle_days
from commonwatt.operations.corrections import as_billed
from commonwatt.operations.month_end import closed, preview
from commonwatt.schema import Refused
from commonwatt.settlement.accounts import Amounts
from commonwatt.settlement.allocation.rules import with_rule
from commonwatt.settlement.statement import Statement


@dataclass(frozen=True)
class MemberDay:
    day: Day
    lines: Amounts
    figures: Amounts


@dataclass(frozen=True)
class Detail:
    archive: Archive
    """For a closed month, what was known at its close."""
    statement: Statement
    closed_at: int | None
    days: dict[Day, DayAccount]
    listed: dict[str, Member]
    """With the members that a correction is for, even if they have left the configuration."""

    def member(self, name: str) -> Member:
        if name not in self.statement.members:
            raise Refused(f"{self.statement.month} has no bill for {name!r}")
        return self.listed.get(name) or Member(id=name)

    def days_of(self, member: str) -> list[MemberDay]:
        accounts = ((day, settled.account) for day, settled in self.days.items())
        return [
            MemberDay(day, a.lines[member], a.figures[member]) for day, a in accounts if member in a.lines
        ]

    @cached_property
    def rules(self) -> dict[str, str]:
        """By line. A month can have been run under two markets."""
        rule, said = self.archive.settings.allocation.rule, dict[str, dict[str, None]]()
        for market, _ in self.days.values():
            for line, words in market.lines.items():
                said.setdefault(line, {})[with_rule(words, rule)] = None
        return {line: " On other days: ".join(words) for line, words in said.items()}


def in_detail(archive: Archive, month: Month, now: float, progress: Progress = iter) -> Detail:
    """A closed month as it was billed, and an open one as it stands."""
    ledger, record = archive.ledger, closed(archive.ledger, archive.settings, month)
    if record is None:
        archive = archive.as_of(ledger.newest())
        days = dict(settle_days(archive, month, now, progress))
        statement, closed_at = preview(archive, month, now, days=days), None
    else:
        archive = as_billed(archive, record)
        days = dict(settle_days(archive, month, record.end, progress))
        statement, closed_at = record.statement, record.closed_at
    return Detail(archive, statement, closed_at, days, {m.id: m for m in archive.settings.members})
