"""The directrix study plans each recorded day under four scenarios, and settles it by every rule."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

from commonwatt.calendar import Day
from commonwatt.community.community import Rule
from commonwatt.days.hindsight import obeyed, schedule_of
from commonwatt.markets.directrix.billing import settle_by_rules
from commonwatt.markets.market import MarketDay, Planned
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule import planning
from commonwatt.optimisation.schedule.case import DirectrixCase, SchedulePlan
from commonwatt.optimisation.schedule.demand_response import Programme
from commonwatt.schema import Floats
from commonwatt.settlement.accounts import Account, total
from commonwatt.solver.outcome import Limits


class Scenario(NamedTuple):
    programme: bool
    sharing: bool


# In the order of the paper's Table I.
SCENARIOS = BOTH, SHARING, PROGRAMME, NEITHER = tuple(
    Scenario(programme, sharing) for sharing in (True, False) for programme in (True, False)
)


class PlanTotals(NamedTuple):
    """These totals of one plan add up over days."""

    grid_bill: float
    revenue: float
    discomfort_and_wear: float
    volume_kwh: float
    matched_kwh: float
    """The volume times its similarity to the directrix, whether that is paid for or not."""
    unproven: float
    """How much less than this plan the best might cost."""
    degraded_days: float

    @property
    def cost(self) -> float:
        return self.grid_bill - self.revenue + self.discomfort_and_wear

    @property
    def similarity(self) -> float:
        return self.matched_kwh / self.volume_kwh if self.volume_kwh else 0.0


@dataclass(frozen=True)
class ScenarioDay:
    totals: PlanTotals
    member_kw: dict[str, Floats]
    grid_kw: Floats


@dataclass(frozen=True)
class DirectrixDay:
    day: Day
    scenarios: dict[Scenario, ScenarioDay]
    directrix_kw: Floats
    """The directrix, scaled to the volume of the first scenario."""
    iterations: dict[str, tuple[float, ...]]
    """The first scenario's cost after each step, by method."""
    accounts: dict[Rule, Account]

    @property
    def moved_kw(self) -> float:
        """Return how far the programme moves the net load, on average."""
        return float(abs(self.scenarios[BOTH].grid_kw - self.scenarios[SHARING].grid_kw).mean())

    @property
    def lost_by_ccp(self) -> float:
        return max(self.iterations["ccp"][-1] - self.iterations["global"][-1], 0.0)


@dataclass(frozen=True)
class DirectrixResults:
    days: list[DirectrixDay]
    swept_days: list[Day]
    sweep: dict[tuple[float, float], PlanTotals]
    """The first scenario's totals on the swept days, by incentive and gamma."""

    def totals(self, scenario: Scenario, days: Sequence[Day] | None = None) -> PlanTotals:
        return sum_totals(
            each.scenarios[scenario].totals for each in self.days if days is None or each.day in days
        )

    def account(self, rule: Rule) -> Account:
        return total(each.accounts[rule] for each in self.days)

    def saving(self, incentive: float, gamma: float) -> float:
        """Return what the programme would save on the swept days, beyond sharing."""
        return self.totals(SHARING, self.swept_days).cost - self.sweep[incentive, gamma].cost


def study_day(limits: Limits, task: tuple[Facts, DirectrixCase]) -> DirectrixDay:
    recorded, case = task
    cases = {
        each: case.model_copy(
            update={"directrix": case.directrix if each.programme else None, "netting": each.sharing}
        )
        for each in SCENARIOS
    }
    plans = {scenario: planning.solve(each, limits) for scenario, each in cases.items()}
    other = "ccp" if case.method == "global" else "global"
    by_other = planning.solve(case.model_copy(update={"method": other}), limits)
    facts = obeyed(recorded, case, plans[BOTH].schedule, plans[SHARING].schedule)
    metered = MarketDay(facts, Planned(case, plans[BOTH]))
    programme = Programme.of(case)
    return DirectrixDay(
        day=recorded.day,
        scenarios={
            scenario: _scenario_day(cases[scenario], plan, programme) for scenario, plan in plans.items()
        },
        directrix_kw=programme.wanted_kw(plans[BOTH].declared_kwh or 0.0) if programme else case.whole(0.0),
        iterations={case.method: _steps(plans[BOTH]), other: _steps(by_other)},
        accounts=settle_by_rules(metered, get_args(Rule)),
    )


def sweep_day(limits: Limits, case: DirectrixCase) -> PlanTotals:
    return _scenario_day(case, planning.solve(case, limits), Programme.of(case)).totals


def _scenario_day(case: DirectrixCase, plan: SchedulePlan, programme: Programme | None) -> ScenarioDay:
    schedule = schedule_of(case, plan.schedule)
    score = programme.score(plan.grid_kw) if programme else None
    volume_kwh = max(score.volume_kwh, 0.0) if score else 0.0
    totals = PlanTotals(
        grid_bill=plan.grid_bill,
        revenue=plan.revenue,
        discomfort_and_wear=schedule.cost - schedule.grid_bill,
        volume_kwh=volume_kwh,
        matched_kwh=volume_kwh * score.similarity if score else 0.0,
        unproven=(plan.objective or 0.0) - (plan.bound or 0.0),
        degraded_days=float(plan.status == "degraded"),
    )
    return ScenarioDay(
        totals, dict(zip(schedule.portfolio.member_ids, schedule.net_kw, strict=True)), plan.grid_kw
    )


def _steps(plan: SchedulePlan) -> tuple[float, ...]:
    return plan.iterations or (plan.objective or 0.0,)


def sum_totals(parts: Iterable[PlanTotals]) -> PlanTotals:
    return PlanTotals(*map(sum, zip(*parts, strict=True)))
