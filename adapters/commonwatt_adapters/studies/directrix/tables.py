"""This module puts the directrix study into words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from commonwatt.calendar import Month
from commonwatt.community.community import Community, Rule
from commonwatt.money import Currency
from commonwatt.settlement.statement import Statement, draw_up
from commonwatt_adapters.statements.as_json import bill_json
from commonwatt_adapters.studies.directrix import plots
from commonwatt_adapters.studies.directrix.computation import (
    BOTH,
    NEITHER,
    SHARING,
    DirectrixDay,
    DirectrixResults,
    PlanTotals,
)
from commonwatt_adapters.studies.directrix.plots import NAMES
from commonwatt_adapters.studies.report import Comparison, Section, json_header

HINDSIGHT = (
    "Each day is planned as if its load and sunshine were known in advance, and every asset obeys. So this "
    "is the most that each scheme could give; commonwatt replay shows what is left of it with forecasts."
)


def comparison(community: Community, results: DirectrixResults, notes: list[str]) -> Comparison:
    money, first, last = community.currency, results.days[0].day.date, results.days[-1].day.date
    # A statement is named by its month, but this is one for all the days.
    bills = {
        rule: draw_up(Month.of(first), money, results.account(rule), has_margin=False)
        for rule in get_args(Rule)
    }
    most_changed = max(
        results.days, key=lambda day: (round(day.moved_kw, 3), day.scenarios[BOTH].totals.revenue)
    )
    return Comparison(
        title=f"{community.community.id} from {first} to {last}: sharing and the directrix programme",
        sentences=[f"{HINDSIGHT} Money is in {money.code}.", *notes],
        sections=[
            _scenarios(results, money),
            _net_load(results, most_changed),
            _members_power(most_changed),
            _convergence(results, most_changed, money),
            _rules(community, bills),
            *([_sweep(results, money)] if results.sweep else []),
        ],
        figures=_figures(results, bills, money),
    )


def _amounts(totals: PlanTotals, money: Currency) -> dict[str, int]:
    grid_bill, revenue = money.round(totals.grid_bill), money.round(totals.revenue)
    unbilled = money.round(totals.discomfort_and_wear)
    return {
        "grid_bill": grid_bill,
        "revenue": revenue,
        "to_pay": grid_bill - revenue,
        "discomfort_and_wear": unbilled,
    }


def _scenarios(results: DirectrixResults, money: Currency) -> Section:
    totals = {scenario: results.totals(scenario) for scenario in NAMES}
    amounts = {scenario: _amounts(each, money) for scenario, each in totals.items()}
    paid = {scenario: each["to_pay"] for scenario, each in amounts.items()}
    table = [["Scenario", "Grid bill", "Revenue", "To pay", "Discomfort, wear", "Saving", "Match"]]
    for scenario, name in NAMES.items():
        cells = *amounts[scenario].values(), paid[NEITHER] - paid[scenario]
        table.append([name, *map(money.text, cells), f"{totals[scenario].similarity:.0%}"])
    sentences = [
        f"Sharing saves {money.text(paid[NEITHER] - paid[SHARING])} against everyone alone, and the "
        f"programme {money.text(paid[SHARING] - paid[BOTH])} more. Match is how near the net import comes to "
        "the directrix. Discomfort and wear steer the plans, and are not billed."
    ]
    return Section("Four scenarios", [*sentences, *_caveats(totals, money)], table)


def _caveats(totals: Mapping[Any, PlanTotals], money: Currency) -> Iterator[str]:
    if not totals[BOTH].volume_kwh:
        yield "The community has no net import on any of these days, so the programme pays nothing."
    for scenario, each in totals.items():
        if each.degraded_days:
            yield f"{NAMES[scenario]}: on {each.degraded_days:.0f} of the days a limit is missed."
        if each.unproven > 0.001 * abs(each.cost) and money.round(each.unproven):
            unproven = money.text(money.round(each.unproven))
            yield f"{NAMES[scenario]}: the best plans might cost up to {unproven} less."


def _net_load(results: DirectrixResults, most_changed: DirectrixDay) -> Section:
    said = "The directrix is scaled to each day's net import under sharing and the programme."
    if len(results.days) > 1:
        said += (
            f" The programme changes {most_changed.day.date} the most. The bar below reaches the other days."
        )
    return Section(
        "Net load against the directrix", [said], plots=[plots.net_load(results, most_changed.day)]
    )


def _members_power(day: DirectrixDay) -> Section:
    said = f"At each connection on {day.day.date}. Below zero, the member feeds in."
    return Section("Each member's power", [said], plots=[plots.members_power(day)])


def _convergence(results: DirectrixResults, most_changed: DirectrixDay, money: Currency) -> Section:
    short = [day for day in results.days if money.round(day.lost_by_ccp)]
    shown = max(short, key=lambda day: day.lost_by_ccp, default=most_changed)
    lost = money.text(money.round(sum(day.lost_by_ccp for day in short)))
    verdict = (
        f"stops short on {len(short)} of the days, by {lost} in all" if short else "finds the same plans here"
    )
    said = f"Both methods start from the plan without the programme. The paper's {verdict}."
    is_still = max(map(len, shown.iterations.values())) == 1
    said += f" On {shown.day.date}, no step improves on it." if is_still else f" This is {shown.day.date}."
    return Section("Convergence", [said], plots=[plots.convergence(shown, money.code)])


def _rules(community: Community, statements: Mapping[str, Statement]) -> Section:
    money, bills = community.currency, [statement.members for statement in statements.values()]
    named = {member.id: f"{member.id} ({member.name})" for member in community.members if member.name}
    rows = {
        named.get(m, m): [bills[0][m].cost_alone or 0, *(each[m].total for each in bills)] for m in bills[0]
    }
    sums = [sum(column) for column in zip(*rows.values(), strict=True)]
    table = [["Member", "Alone", *statements]]
    table += [[name, *map(money.text, row)] for name, row in (*rows.items(), ("All", sums))]
    sentences = [
        f"What each member pays with sharing and the programme. Your rule is {community.allocation.rule}."
    ]
    for rule, statement in statements.items():
        if losers := [m for m, bill in statement.members.items() if bill.total > (bill.cost_alone or 0) + 1]:
            sentences.append(f"Under {rule}, these pay more than alone: {', '.join(losers)}.")
    if error := max(bill.figures.get("standard_error", 0.0) for each in bills for bill in each.values()):
        sentences.append(f"Some shares are sampled. The largest standard error is {error:.{money.digits}f}.")
    return Section(
        "Who saves what", sentences, table, [plots.savings(statements, 10**money.digits, money.code)]
    )


def _sweep(results: DirectrixResults, money: Currency) -> Section:
    incentives, gammas = (sorted(set(axis)) for axis in zip(*results.sweep, strict=True))
    table = [["Incentive", *(f"gamma {gamma:g}" for gamma in gammas)]]
    table += [
        [f"{i:g}", *(money.text(money.round(results.saving(i, g))) for g in gammas)] for i in incentives
    ]
    swept = len(results.swept_days)
    days = "these days" if swept == len(results.days) else f"{swept} of the days, evenly spaced"
    said = (
        f"What the programme would save beyond sharing on {days}, after discomfort and wear. The incentive "
        "is paid per kWh for a perfect match, and a larger gamma forgives more."
    )
    saved = plots.sweep(results, results.saving, f"Saving, {money.code}", f".{money.digits}f")
    matched = plots.sweep(
        results, lambda *terms: results.sweep[terms].similarity, "Match with the directrix", ".0%"
    )
    return Section("Other terms of the programme", [said], table, [saved, matched])


def _figures(results: DirectrixResults, bills: Mapping[str, Statement], money: Currency) -> dict[str, Any]:
    def summary(totals: PlanTotals) -> dict[str, Any]:
        amounts = {name: money.text(amount) for name, amount in _amounts(totals, money).items()}
        return amounts | {"similarity": round(totals.similarity, 6)}

    return {
        **json_header(results.days[0].day.date, results.days[-1].day.date, money.code),
        "scenarios": [{**scenario._asdict(), **summary(results.totals(scenario))} for scenario in NAMES],
        "rules": {
            rule: {member: bill_json(bill, money.code) for member, bill in statement.members.items()}
            for rule, statement in bills.items()
        },
        "swept_days": [str(day.date) for day in results.swept_days],
        "sweep": [
            {
                "incentive_per_kwh": i,
                "gamma": g,
                **summary(totals),
                "saving": money.text(money.round(results.saving(i, g))),
            }
            for (i, g), totals in results.sweep.items()
        ],
    }
