"""A month's statement is printed as a table, with a few sentences on its lines."""

from collections import defaultdict
from collections.abc import Mapping

from commonwatt.community.community import Community
from commonwatt.money import Currency
from commonwatt.settlement.bills import CORRECTION, titles_of
from commonwatt.settlement.statement import Statement
from commonwatt.settlement.wording import MISSED_ORDERS
from commonwatt.tariffs.registry import KINDS
from commonwatt.words import figure, in_words, label, some_of
from commonwatt_adapters.cli.screen import print_table, say

REMARKS_SHOWN = 4


def print_bills(
    statement: Statement, community: Community, corrections: Mapping[str, int] | None = None
) -> None:
    bills, currency = statement.members, Currency(statement.currency)
    text = currency.text
    own_lines = statement.own_lines
    titles = titles_of(dict.fromkeys(key for bill in bills.values() for key in bill.lines), own_lines)
    lines = {key: [bill.lines.get(key, 0) for bill in bills.values()] for key in titles}
    money = {}
    money["To pay"] = [bill.total for bill in bills.values()]
    if any(bill.cost_alone is not None for bill in bills.values()):
        money["Alone"] = [bill.cost_alone or 0 for bill in bills.values()]
        money["Saving"] = [bill.saving or 0 for bill in bills.values()]
    if any("surplus_gain" in bill.figures for bill in bills.values()):
        money["Better off"] = [currency.round(b.figures.get("surplus_gain", 0.0)) for b in bills.values()]
    if corrections and any(corrections.values()):
        money["Added since"] = [corrections[member] for member in bills]

    named = {member.id: f"{member.id} ({member.name})" for member in community.members if member.name}
    columns = [["Member", *(named.get(member, member) for member in bills), "All"]]
    for name in ("import_kwh", "export_kwh"):
        energy = [bill.figures.get(name, 0.0) for bill in bills.values()]
        columns.append([label(name), *(figure(kwh, 1) for kwh in (*energy, sum(energy)))])
    if any(bill.estimated_share for bill in bills.values()):
        columns.append(["Estimated", *(f"{bill.estimated_share:.1%}" for bill in bills.values()), ""])
    titled = [*zip(titles.values(), lines.values(), strict=True), *money.items()]
    columns += [[title, *map(text, (*amounts, sum(amounts)))] for title, amounts in titled]
    print_table(list(zip(*columns, strict=True)))

    uses = statement.costs | ({} if statement.margin is None else {"operator's_margin": statement.margin})
    spent = ", ".join(
        f"{titles[key] if key in own_lines else in_words(key)} {text(n)}" for key, n in uses.items()
    )
    say(f"The members pay {text(statement.billed)} {statement.currency}, which is exactly: {spent}.")
    for key, line in own_lines.items():
        how = f"{label(line.part_of)} is shown without it" if line.part_of else "it is added to the bill"
        say(f"{titles[key]} is {KINDS[line.kind].in_words}; {how}.")
    if any(lines.get("adjustment", ())):
        say("Adjustment is what plans lost against hindsight, less any programme's reward.")
    if "Alone" in money and any(bill.charges for bill in bills.values()):
        say("Alone and Saving are before fees and tax.")
    if "Better off" in money:
        say(
            "Balancing is what the published prices left over of the grid bill. Better off is the saving, "
            "after allowing that alone a member would have used energy differently."
        )
    if any(lines.get("imbalance", ())):
        say("Imbalance is what the metered days cost beyond the best schedule in hindsight.")
    if MISSED_ORDERS in lines:
        say("Missed orders is what a member's assets cost the others by not doing as they were told.")
    if "dispatcher_fee" in statement.costs:
        say(f"The dispatcher's income is its fee, {text(statement.costs['dispatcher_fee'])}.")
    if incomes := [f"{m} {text(b.storage_income)}" for m, b in bills.items() if b.storage_income is not None]:
        say(
            f"The storage operators' income, at the dispatcher's prices: {', '.join(incomes)}. It is what "
            "their batteries earned; the part that the rule leaves them is already in Energy."
        )
    if CORRECTION in lines:
        say("Correction is what late readings or prices add to earlier months.")
    if "Added since" in money:
        say("Added since is the correction by data that came after the close, for the next statement.")
    _print_remarks(statement)


def _print_remarks(statement: Statement) -> None:
    about = defaultdict(list)
    for member, bill in statement.members.items():
        more = len(bill.remarks) - REMARKS_SHOWN
        for remark in (*bill.remarks[:REMARKS_SHOWN], *([f"--json has {more} more."] if more > 0 else [])):
            about[remark].append(member)
    for remark, members in about.items():
        say(f"{some_of(members)}: {remark}")
