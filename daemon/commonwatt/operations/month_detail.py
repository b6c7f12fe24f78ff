"""A month's bills are explained by the days behind each line, and by each line's rule in words."""

from dataclasses import dataclass
from functools import cached_property

from commonwatt.calendar import Day, Month
from commonwatt.community.members import Member
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import DayAccount, Progress, settle_days
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import as_billed
from commonwatt.operations.month_end import preview
from commonwatt.schema import Refused
from commonwatt.settlement.accounts import Account, Amounts, add_to
from commonwatt.settlement.allocation.rules import with_rule
from commonwatt.settlement.own_lines import OwnLine, numbers_of
from commonwatt.settlement.statement import Statement
from commonwatt.tariffs.component import AMOUNT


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
            MemberDay(day, self._lines_on(day, account, member), account.figures[member])
            for day, account in accounts
            if member in account.lines
        ]

    def _lines_on(self, day: Day, account: Account, member: str) -> Amounts:
        """Return the market's lines of a day, with those own lines of the bill that arise day by day."""
        lines, billed = dict(account.lines[member]), self.statement.members[member].lines
        for measured in account.measures.values():
            for component in self.archive.settings.tariff_on(day.date).components_on(day.date):
                line = OwnLine.of(component, billed)
                amount = numbers_of(component.key, measured[member]).get(AMOUNT)
                if amount is not None and line.key in billed:
                    add_to(lines, {line.key: amount} | ({line.part_of: -amount} if line.part_of else {}))
        return lines

    @cached_property
    def rules(self) -> dict[str, str]:
        """Return the markets' rules by line. A month can have been run under two markets."""
        rule, said = self.archive.settings.allocation.rule, dict[str, dict[str, None]]()
        for market, _ in self.days.values():
            for line, words in market.lines.items():
                said.setdefault(line, {})[with_rule(words, rule)] = None
        return {line: " On other days: ".join(words) for line, words in said.items()}


def in_detail(archive: Archive, month: Month, now: float, progress: Progress = iter) -> Detail:
    """Return a closed month as it was billed, and an open one as it stands."""
    ledger, record = archive.ledger, closed_month(archive.ledger, archive.settings, month)
    if record is None:
        archive = archive.as_of(ledger.newest())
        days = dict(settle_days(archive, month, now, progress))
        statement, closed_at = preview(archive, month, now, days=days), None
    else:
        archive = as_billed(archive, record)
        days = dict(settle_days(archive, month, record.end, progress))
        statement, closed_at = record.statement, record.closed_at
    return Detail(archive, statement, closed_at, days, {m.id: m for m in archive.settings.members})
