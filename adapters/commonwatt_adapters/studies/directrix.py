"""The directrix study in words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from commonwatt.calendar import Month
from commonwatt.community.community import Community, Rule
from commonwatt.markets.directrix.study import BOTH, NEITHER, SHARING, DirectrixDay, PlanTotals, Study
from commonwatt.money import Currency
from commonwatt.settlement.statement import Statement, draw_up
from commonwatt_adapters.statements.as_json import bill_json
from commonwatt_adapters.studies import directrix_plots as plots
from commonwatt_adapters.studies.directrix_plots import NAMES
from commonwatt_adapters.studies.report import Comparison, Section, heading

HINDSIGHT = (
    "Each day is planned as if its load and sunshine were known in advance, and every asset obeys. So this "
    "is the most that each scheme could give; commonwatt replay shows what is left of it with forecasts."
)


def compared(community: Community, study: Study, notes: list[str]) -> Comparison:
    money, first, last = community.currency, study.days[0].day.date, study.days[-1].day.date
    # A statement is named by its month, but this is one for all the days.
    bills = {
        rule: draw_up(Month.of(first), money, study.account(rule), has_margin=False)
        for rule in get_args(Rule)
    }
    telling = max(study.days, key=lambda day: (round(day.moved_kw, 3), day.scenarios[BOTH].totals.revenue))
    return Comparison(
        title=f"{community.community.id} from {first} to {last}: sharing and the directrix programme",
        sentences=[f"{HINDSIGHT} Money is in {money.code}.", *notes],
        sections=[
            _scenarios(study, money),
            _net_load(study, telling),
            _members_power(telling),
            _convergence(study, telling, money),
            _rules(community, bills),
            *([_sweep(study, money)] if study.sweep else []),
        ],
        figures=_figures(study, bills, money),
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


def _scenarios(study: Study, money: Currency) -> Section:
    totals = {scenario: study.totals(scenario) for scenario in NAMES}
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


def _net_load(study: Study, telling: DirectrixDay) -> Section:
    said = "The directrix is scaled to each day's net import under sharing and the programme."
    if len(study.days) > 1:
        said += f" The programme changes {telling.day.date} the most. The bar below reaches the other days."
    return Section("Net load against the directrix", [said], plots=[plots.net_load(study, telling.day)])


def _members_power(day: DirectrixDay) -> Section:
    said = f"At each connection on {day.day.date}. Below zero, the member feeds in."
    return Section("Each member's power", [said], plots=[plots.members_power(day)])


def _convergence(study: Study, telling: DirectrixDay, money: Currency) -> Section:
    short = [day for day in study.days if money.round(day.lost_by_ccp)]
    shown = max(short, key=lambda day: day.lost_by_ccp, default=telling)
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


def _sweep(study: Study, money: Currency) -> Section:
    incentives, gammas = (sorted(set(axis)) for axis in zip(*study.sweep, strict=True))
    table = [["Incentive", *(f"gamma {gamma:g}" for gamma in gammas)]]
    table += [[f"{i:g}", *(money.text(money.round(study.saving(i, g))) for g in gammas)] for i in incentives]
    swept = len(study.swept_days)
    days = "these days" if swept == len(study.days) else f"{swept} of the days, evenly spaced"
    said = (
        f"What the programme would save beyond sharing on {days}, after discomfort and wear. The incentive "
        "is paid per kWh for a perfect match, and a larger gamma forgives more."
    )
    saved = plots.sweep(study, study.saving, f"Saving, {money.code}", f".{money.digits}f")
    matched = plots.sweep(
        study, lambda *terms: study.sweep[terms].similarity, "Match with the directrix", ".0%"
    )
    return Section("Other terms of the programme", [said], table, [saved, matched])


def _figures(study: Study, bills: Mapping[str, Statement], money: Currency) -> dict[str, Any]:
    def summary(totals: PlanTotals) -> dict[str, Any]:
        amounts = {name: money.text(amount) for name, amount in _amounts(totals, money).items()}
        return amounts | {"similarity": round(totals.similarity, 6)}

    return {
        **heading(study.days[0].day.date, study.days[-1].day.date, money.code),
        "scenarios": [{**scenario._asdict(), **summary(study.totals(scenario))} for scenario in NAMES],
        "rules": {
            rule: {member: bill_json(bill, money.code) for member, bill in statement.members.items()}
            for rule, statement in bills.items()
        },
        "swept_days": [str(day.date) for day in study.swept_days],
        "sweep": [
            {
                "incentive_per_kwh": i,
                "gamma": g,
                **summary(totals),
                "saving": money.text(money.round(study.saving(i, g))),
            }
            for (i, g), totals in study.sweep.items()
        ],
    }
