"""Members pay a share of the pooled cost, and the dispatcher's fee (eq. 16-18, 23, 30-36).

Members do not pay the published prices. Those steer, and set the dispatcher's margin: the communities'
metered exchange at those prices, less the grid bill. A month's loss is not billed.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.days.conduct import Conduct
from commonwatt.executor import Executor
from commonwatt.markets.market import MarketDay
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.pricing.case import SharedStorageCase, SharedStoragePlan, communities_of
from commonwatt.schema import Floats, Integers
from commonwatt.settlement.accounts import Account, by_member
from commonwatt.settlement.adjustment import Netting, SteeredDay
from commonwatt.settlement.allocation.game import proportions
from commonwatt.settlement.pool import (
    Figures,
    Pool,
    about_assets,
    estimated_shares,
    grid_bill,
    metered_kwh,
    missed_orders_line,
)
from commonwatt.tariffs.netting import net_bills

StorageDay = MarketDay[SharedStorageCase, SharedStoragePlan]

IMBALANCE, FEE = "imbalance", "dispatcher_fee"
# Tallies. The dispatcher's has the `margin` that its prices made, and the `claim` that it does not return.
# Each community's has, by member, parts that add up to what the community saved against trading alone.
DISPATCHER, SAVING_OF = "dispatcher", "saving of "
# A tally that counts the days whose imbalance is divided for good, and is already out of the savings.
DIVIDED = "imbalance divided"
# Less than this in a slot is no flow that a price could be worked out from.
NO_KWH = 1e-9


def begin(day: StorageDay, returned_share: float, executor: Executor, days: int = 1) -> Callable[[], Account]:
    rule = day.facts.community.allocation.rule
    steered = _steered(day)
    pool = Pool(day.facts, [rule], executor, days, steered)

    # The fee goes by savings, so a cost alone that is low only on its owner's word would shift it to others.
    def cost(rows: Integers) -> float:
        return max(pool.cost(rows), steered.least_alone(rows)) if steered else pool.cost(rows)

    def finish() -> Account:
        shares, figures = pool.divide(rule)
        if steered:
            alone = figures["cost_alone"]
            for row in steered.steered_kwh:
                alone[row] = max(alone[row], steered.least_alone(np.array([row])))
        return _account(day, returned_share, shares, figures, cost, steered, pool.netting(rule))

    return finish


def estimate(day: StorageDay, returned_share: float) -> Account:
    facts, net_kwh = day.facts, day.facts.connections.net_kwh

    def cost(rows: Integers) -> float:
        return float(net_bills(net_kwh[rows].sum(axis=0), facts.import_price, facts.export_price).sum())

    return _account(day, returned_share, *estimated_shares(facts), cost, _steered(day), None)


def close(month: Account) -> Account:
    """The imbalance and then the fee come out of the month's savings, so that eq. 32 holds on the bills.

    Under `Rules.FIRST` the imbalance is divided here, and only what the savings cannot cover stays divided
    by metered energy. Later rules divide it by the day, since what a member saved by netting must not pay
    for a neighbour's asset. Where that leaves someone paying more than alone, it comes out of the fee.
    """
    is_divided = DIVIDED in month.tallies
    chargeable = _chargeable(month, is_divided)
    saving = sum(chargeable.values())
    missed = sum(lines.get(IMBALANCE, 0.0) for lines in month.lines.values())
    covered = 0.0 if is_divided else min(max(missed, 0.0), saving)
    # A margin beyond the savings was never earned, so the returned share is a share of the rest.
    dispatcher = month.tallies.get(DISPATCHER, {"margin": 0.0})
    earned = min(dispatcher["margin"], saving - covered)
    fee = earned * min(max(dispatcher["claim"] / dispatcher["margin"], 0.0), 1.0) if earned > 0 else 0.0
    closed = {}
    for member, lines in month.lines.items():
        part = chargeable.get(member, 0.0) / saving if saving else 0.0
        uncovered = lines.get(IMBALANCE, 0.0) * (1 - covered / missed if covered else 1.0)
        closed[member] = lines | {IMBALANCE: part * covered + uncovered, FEE: part * fee}
    month = month.model_copy(update={"lines": closed, "costs": month.costs | {FEE: fee}})
    return _relieved_from_the_fee(month) if is_divided and fee > 0 else month


def _relieved_from_the_fee(month: Account) -> Account:
    """Those who pay a fee pay a part of it as imbalance instead, so that their totals stay as they are."""
    above_alone = {}
    for member, lines in month.lines.items():
        imbalance = lines.get(IMBALANCE, 0.0)
        excess = lines.get("energy", 0.0) + imbalance - month.figures[member].get("cost_alone", np.inf)
        above_alone[member] = max(min(excess, imbalance), 0.0)
    fee, wanted = month.costs[FEE], sum(above_alone.values())
    if not (relief := min(wanted, fee)):
        return month
    closed = {}
    for member, lines in month.lines.items():
        given, got = lines[FEE] * relief / fee, above_alone[member] * relief / wanted
        closed[member] = lines | {IMBALANCE: lines[IMBALANCE] + given - got, FEE: lines[FEE] - given}
    return month.model_copy(update={"lines": closed, "costs": month.costs | {FEE: fee - relief}})


def _chargeable(month: Account, is_divided: bool) -> dict[str, float]:
    """Return each community's saving, divided by its members' own savings and never above those."""
    savings = [parts for name, parts in month.tallies.items() if name.startswith(SAVING_OF)]
    # Who has changed community in the month brings each of the two a part of their own saving.
    memberships = Counter(member for parts in savings for member in parts)
    chargeable = dict.fromkeys(memberships, 0.0)
    for parts in savings:
        paid = {m: month.lines[m]["energy"] + is_divided * month.lines[m].get(IMBALANCE, 0.0) for m in parts}
        own = [(month.figures[m]["cost_alone"] - paid[m]) / memberships[m] for m in parts]
        saved = np.clip(own, 0, None)
        most = np.clip(sum(parts.values()), 0, saved.sum()) * proportions(saved)
        for member, amount in zip(parts, most.tolist(), strict=True):
            chargeable[member] += amount
    return chargeable


def storage_incomes(
    facts: Facts, buy: Floats, sell: Floats, steered: SteeredDay | None = None
) -> dict[str, float]:
    """Return what each operator's batteries took off their community's bill at these prices.

    With `steered`, a battery's meter counts only as far as the connection bears it out.
    """
    incomes: dict[str, float] = {}
    for rows in communities_of(facts.members).values():
        places = [row for row in rows if _batteries(facts.members[row])]
        if operators := [facts.members[row] for row in places]:
            conducts = [steered.conducts[row] if steered else None for row in places]
            stored = np.array([_stored_kwh(facts, *each) for each in zip(operators, conducts, strict=True)])
            net, total = facts.connections.net_kwh[rows].sum(axis=0), stored.sum(axis=0)
            flows, added = abs(total) > NO_KWH, net_bills(net, buy, sell) - net_bills(net - total, buy, sell)
            price = np.where(flows, added / np.where(flows, total, 1), np.where(net > 0, buy, sell))
            incomes |= {m.id: 0.0 - float(kwh @ price) for m, kwh in zip(operators, stored, strict=True)}
    return incomes


def _account(
    day: StorageDay,
    returned_share: float,
    shares: Floats,
    figures: Figures,
    cost: Callable[[Integers], float],
    steered: SteeredDay | None,
    netting: Netting | None,
) -> Account:
    """An estimate has no `netting`, as it has no hindsight that anyone would have to be protected from."""
    facts, ids, bill = day.facts, day.facts.connections.ids, grid_bill(day.facts)
    beyond, energy_kwh = float(bill - shares.sum()), metered_kwh(facts)
    lines = {"energy": shares, IMBALANCE: beyond * proportions(energy_kwh)}
    if steered and steered.steered_kwh and netting:
        missed, credit = steered.owners_parts(beyond)
        owed = shares + credit + (beyond - missed.sum() - credit.sum()) * proportions(energy_kwh)
        owed = steered.capped(owed, shares, figures["cost_alone"], netting, energy_kwh, with_reward=False)
        lines |= {IMBALANCE: owed - shares, **missed_orders_line(missed)}
    # A charge for missed orders is not taken off the saving, or it would shift the fee onto the others.
    paid = shares + lines[IMBALANCE] if steered else shares
    buy, sell = facts.import_price, facts.export_price
    if day.planned:
        buy, sell = day.planned.plan.buy_price, day.planned.plan.sell_price

    takings, savings, alone = 0.0, {}, figures["cost_alone"]
    for name, rows in communities_of(facts.members).items():
        takings += float(net_bills(facts.connections.net_kwh[rows].sum(axis=0), buy, sell).sum())
        # What members save by netting among themselves is none of the dispatcher's doing.
        within = (alone[rows].sum() - cost(rows)) / len(rows) if len(rows) > 1 else 0.0
        savings[SAVING_OF + name] = {ids[row]: float(alone[row] - paid[row] - within) for row in rows}

    # On a day without a plan the dispatcher set no prices, and so earned nothing.
    margin = takings - bill if day.planned else 0.0
    shown = dict(by_member(ids, figures))
    for member, income in storage_incomes(facts, buy, sell, steered).items():
        shown[member]["storage_income"] = income
    tallies = savings | {DISPATCHER: {"margin": margin, "claim": (1 - returned_share) * margin}}
    return Account(
        lines=by_member(ids, lines),
        costs={"grid_bill": bill},
        figures=shown,
        remarks=about_assets(facts, steered),
        tallies=tallies | ({DIVIDED: {"days": 1.0}} if steered else {}),
    )


def _steered(day: StorageDay) -> SteeredDay | None:
    return SteeredDay.of(day.facts, day.planned.case if day.planned else None)


def _batteries(member: Member) -> list[str]:
    return [asset.id for asset in member.assets if asset.is_buffer]


def _stored_kwh(facts: Facts, member: Member, conducts: Sequence[Conduct] | None) -> Floats:
    """Where there are only batteries behind a connection, its meter is theirs."""
    batteries, connection = _batteries(member), facts.energy.kw(member.id)
    kw = np.nansum([facts.energy.kw(name) for name in batteries], axis=0)
    if conducts is not None:
        kw = np.sum([conduct.shown_kw for conduct in conducts if conduct.asset.id in batteries], axis=0)
    if not member.kwh_per_day and len(batteries) == len(member.assets):
        kw = connection
    return SLOT_HOURS * np.where(np.isnan(connection), 0.0, kw)
