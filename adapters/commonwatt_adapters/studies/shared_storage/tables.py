"""This module puts the shared storage study into words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from commonwatt.calendar import Month
from commonwatt.community.community import Community
from commonwatt.markets.shared_storage.billing import FEE
from commonwatt.money import Currency
from commonwatt.settlement.statement import Statement, draw_up
from commonwatt_adapters.statements.as_json import bill_json
from commonwatt_adapters.studies.report import Comparison, Section
from commonwatt_adapters.studies.shared_storage import plots
from commonwatt_adapters.studies.shared_storage.computation import SharedStorageDay
from commonwatt_adapters.studies.shared_storage.plots import METHODS, SCENARIOS

OPENING = (
    "Each day is planned as if its load and sunshine were known in advance, and every asset obeys; "
    "commonwatt replay shows what is left of it with forecasts. With no storage, batteries stand idle and no "
    "load shifts. With storage, alone, each community steers its own for the grid's tariff. In the alliance "
    "they answer the dispatcher's prices, and pay their share of the pooled bill and of its fee."
)


def comparison(community: Community, days: Mapping[str, SharedStorageDay], notes: list[str]) -> Comparison:
    money = community.currency
    bills = {s: draw_up(Month.of(d.day.date), money, d.account, has_margin=False) for s, d in days.items()}
    return Comparison(
        title=f"{community.community.id}: shared storage on typical days",
        sentences=[f"{OPENING} Money is in {money.code}.", *notes],
        sections=[
            *(_scenarios(season, day, bills[season], money) for season, day in days.items()),
            *_operators(days, bills, money),
            _members(community, bills),
            _solvers(days, money),
        ],
        figures={
            "currency": money.code,
            "days": {season: _figures(day, bills[season], money) for season, day in days.items()},
        },
    )


def _paid(day: SharedStorageDay, statement: Statement, money: Currency) -> dict[str, list[int]]:
    """Return what each community pays in each scenario, all rounded alike so that rounding saves nothing."""
    apart = [list(scenario.bills.values()) for scenario in (day.without_storage, day.with_storage)]
    bare, alone = (money.share(money.round(sum(bills)), bills) for bills in apart)
    return {
        name: [bare[n], alone[n], sum(statement.members[day.case.members[row].id].total for row in rows)]
        for n, (name, rows) in enumerate(day.case.communities.items())
    }


def _scenarios(season: str, day: SharedStorageDay, statement: Statement, money: Currency) -> Section:
    paid, plan = _paid(day, statement, money), day.plan
    bare, alone, allied = sums = [sum(column) for column in zip(*paid.values(), strict=True)]
    table = [["Community", *SCENARIOS.values()]]
    table += [[name, *map(money.text, row)] for name, row in (*paid.items(), ("All", sums))]
    said = (
        f"Storage saves {money.text(bare - alone)}, and the alliance {money.text(alone - allied)} more, "
        f"after the dispatcher's income of {money.text(statement.costs[FEE])}."
    )
    title = f"Three scenarios in {season}, on {day.day.date}"
    return Section(
        title, [said, *map(str, plan.shortfalls), *plan.notes], table, plots.power_and_prices(day, money)
    )


def _operators(
    days: Mapping[str, SharedStorageDay], bills: Mapping[str, Statement], money: Currency
) -> Iterator[Section]:
    table = [["Day and operator", "Storage, alone", "Alliance"]]
    for season, day in days.items():
        for name, alone in day.standalone_incomes.items():
            incomes = money.round(alone), bills[season].members[name].storage_income or 0
            table.append([f"{season.capitalize()}: {name}", *map(money.text, incomes)])
    said = "What each operator's batteries take off their community's bill, at the prices that it faces."
    if table[1:]:
        yield Section("The storage operators' income", [said], table)


def _members(community: Community, bills: Mapping[str, Statement]) -> Section:
    text = community.currency.text
    table = [["Member", *(f"{s.capitalize()}, {what}" for s in bills for what in ("alone", "pays"))]]
    for member in dict.fromkeys(member for statement in bills.values() for member in statement.members):
        table.append([member])
        for bill in (statement.members.get(member) for statement in bills.values()):
            table[-1] += [text(bill.cost_alone or 0), text(bill.total)] if bill else ["", ""]
    said = f"In the alliance, under the rule {community.allocation.rule}, against a grid bill of their own."
    return Section("What each member pays", [said], table)


def _solvers(days: Mapping[str, SharedStorageDay], money: Currency) -> Section:
    table = [["Day and solver", "Profit", "At most", "Seconds", "Status"]]
    for season, day in days.items():
        for method, (plan, seconds) in day.solvers.items():
            amounts = (money.text(money.round(amount)) for amount in (plan.profit, -(plan.bound or 0.0)))
            table.append(
                [f"{season.capitalize()}: {METHODS[method]}", *amounts, f"{seconds:.1f}", plan.status]
            )
    said = (
        "The dispatcher's profit at its own prices, before it returns a share, and what no prices can beat. "
        "Each solver has the same time limit, and starts from the prices nearest the tariff."
    )
    return Section("The solvers side by side", [said], table, [plots.profits(days, money)])


def _figures(day: SharedStorageDay, statement: Statement, money: Currency) -> dict[str, Any]:
    paid = _paid(day, statement, money)
    return {
        "date": str(day.day.date),
        "scenarios": {
            scenario: {name: money.text(row[n]) for name, row in paid.items()}
            for n, scenario in enumerate(SCENARIOS)
        },
        "dispatcher_income": money.text(statement.costs[FEE]),
        "members": {member: bill_json(bill, money.code) for member, bill in statement.members.items()},
        "solvers": {
            method: plan.model_dump(include={"status", "profit", "bound", "gap"})
            | {"seconds": round(seconds, 2)}
            for method, (plan, seconds) in day.solvers.items()
        },
    }
