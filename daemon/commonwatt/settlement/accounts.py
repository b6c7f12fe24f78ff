"""Money before it is rounded: what a market's settlement gives for a day or a month."""

from collections.abc import Iterable, Mapping

from commonwatt.schema import Frozen

Amounts = dict[str, float]


class Account(Frozen):
    """Every number adds up over days, so that a month's account is the sum of its days'."""

    lines: dict[str, Amounts] = {}
    """By member, then by name of line. Positive is paid by the member."""
    costs: Amounts = {}
    """Money that leaves the community, by name, with `grid_bill` among them. Income is negative."""
    figures: dict[str, Amounts] = {}
    """By member, numbers that explain the bill and are not part of it, such as `cost_alone`."""
    remarks: dict[str, tuple[str, ...]] = {}
    """By member, sentences for the statement. One that repeats from day to day is shown once."""
    margin: float = 0.0
    """What a dispatcher's prices made. It leads to a line and a cost only for a whole month."""
    claim: float = 0.0
    """The part of that which the dispatcher does not return."""
    savings: dict[str, Amounts] = {}
    """By community, then by member, parts that add up to what the community saved against trading alone."""


def total(accounts: Iterable[Account]) -> Account:
    accounts = list(accounts)
    remarks: dict[str, dict[str, None]] = {}
    for account in accounts:
        for member, sentences in account.remarks.items():
            remarks.setdefault(member, {}).update(dict.fromkeys(sentences))
    return Account(
        lines=_add_by_member(account.lines for account in accounts),
        costs=_add(account.costs for account in accounts),
        figures=_add_by_member(account.figures for account in accounts),
        remarks={member: tuple(sentences) for member, sentences in remarks.items()},
        margin=sum(account.margin for account in accounts),
        claim=sum(account.claim for account in accounts),
        savings=_add_by_member(account.savings for account in accounts),
    )


def _add(parts: Iterable[Amounts]) -> Amounts:
    sums: Amounts = {}
    for part in parts:
        for name, amount in part.items():
            sums[name] = sums.get(name, 0.0) + amount
    return sums


def _add_by_member(parts: Iterable[Mapping[str, Amounts]]) -> dict[str, Amounts]:
    by_member: dict[str, list[Amounts]] = {}
    for part in parts:
        for member, amounts in part.items():
            by_member.setdefault(member, []).append(amounts)
    return {member: _add(amounts) for member, amounts in sorted(by_member.items())}
