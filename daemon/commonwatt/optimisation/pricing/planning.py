"""A case is turned into checked prices and schedules here, with a solver or without."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from commonwatt.optimisation.pricing import check
from commonwatt.optimisation.pricing.case import SharedStorageCase, SharedStoragePlan
from commonwatt.optimisation.pricing.game import Play, PricingGame
from commonwatt.optimisation.pricing.incumbent import BestPrices
from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.passive import passive_schedule
from commonwatt.optimisation.schedule.planning import fallback_note
from commonwatt.schema import Refused
from commonwatt.solver.outcome import KEPT_BACK, NO_GAP, Limits
from commonwatt.solver.stopwatch import Deadline

OUT_OF_TIME = "The time limit ended the search, so another run may find other prices."
AT_THE_TARIFF = "Communities trade at the grid's own tariff."


def solve(case: SharedStorageCase, limits: Limits) -> SharedStoragePlan:
    deadline, game = Deadline(limits.time_limit_seconds * (1 - KEPT_BACK)), PricingGame(case)
    if flaw := game.band.flaw():
        raise Refused(" ".join(flaw))
    from commonwatt.optimisation.pricing.search import PriceSearch  # Slow to import.
    from commonwatt.optimisation.pricing.starts import near_the_tariff

    before, buy, sell = deadline.seconds_left, game.day.import_price, game.day.export_price
    responses = check.best_responses(case, buy, sell, Deadline(before / 4))
    first = alone = game.play_of(buy, sell, responses)
    for_checking = before - deadline.seconds_left
    buy, sell = near_the_tariff(alone)
    if buy is not alone.buy:
        responses = check.best_responses(case, buy, sell, Deadline(before / 4))
        first = game.play_of(buy, sell, responses)

    incumbent = BestPrices(first, alone.costs, limits.gap)
    searching = Deadline(deadline.seconds_left - for_checking)
    PriceSearch(case, incumbent, searching).run()
    notes = (OUT_OF_TIME,) if searching.is_past and not incumbent.is_proven else ()

    def checked(best: dict[str, SchedulePlan]) -> SharedStoragePlan:
        plan = _described(case, incumbent, notes)
        check.check_plan(case, plan, best)
        return plan

    if (found := incumbent.best) is not first:
        answers = check.best_responses(case, found.buy, found.sell, deadline)
        with suppress(check.WouldDeviate):
            return checked(answers)
        # A store was held to one way and would rather go the other. The prices may be good all the same.
        incumbent.best, incumbent.profits = first, [first.profit]
        incumbent.consider(game.play_of(found.buy, found.sell, answers))
        responses = responses if incumbent.best is first else answers
    return checked(responses)


def without_solver(case: SharedStorageCase, reason: str) -> SharedStoragePlan:
    """Plan at the tariff, whatever the band, as no other prices are known to leave everyone as well off."""
    game = PricingGame(case)
    play = Play(game, game.day.import_price, game.day.export_price, passive_schedule(game.day))
    notes = fallback_note(reason), AT_THE_TARIFF
    plan = SharedStoragePlan(**_figures(case, play), status="degraded", notes=notes)
    check.check_figures(case, plan)
    return plan


def _described(case: SharedStorageCase, incumbent: BestPrices, notes: tuple[str, ...]) -> SharedStoragePlan:
    figures = _figures(case, incumbent.best)
    alone = dict(zip(case.communities, incumbent.most_costs.tolist(), strict=True))
    losses = tuple(_losses(figures["cost"], alone))
    is_proven = incumbent.proven_gap <= incumbent.wanted_gap + NO_GAP
    return SharedStoragePlan(
        **figures,
        status="degraded" if figures["shortfalls"] or losses else "optimal" if is_proven else "feasible",
        bound=0.0 - incumbent.most_profit,
        gap=incumbent.proven_gap,
        notes=losses + notes,
        cost_alone=alone,
        iterations=tuple(0.0 - profit for profit in incumbent.profits),
    )


def _losses(cost: dict[str, float], alone: dict[str, float]) -> Iterator[str]:
    for name in cost:
        if check.is_more(cost[name], alone[name]):
            yield (
                f"No prices in the band were found that leave {name} as well off as alone: "
                f"its day costs {cost[name] - alone[name]:.4g} more."
            )


def _figures(case: SharedStorageCase, play: Play) -> dict[str, Any]:
    schedule = play.schedule
    return {
        "objective": 0.0 - play.profit,
        "profit": play.profit + 0.0,
        "grid_bill": schedule.grid_bill,
        "shortfalls": schedule.shortfalls,
        "buy_price": play.buy + 0.0,
        "sell_price": play.sell + 0.0,
        "grid_kw": schedule.grid_kw + 0.0,
        "exchange_kw": dict(zip(case.communities, play.exchange_kw + 0.0, strict=True)),
        "schedule": dict(zip(schedule.portfolio.asset_ids, schedule.power_kw + 0.0, strict=True)),
        "cost": dict(zip(case.communities, play.costs.tolist(), strict=True)),
    }
