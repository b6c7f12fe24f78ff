"""The directrix study runs on a meter file, and sweeps the terms of the programme."""

from collections.abc import Sequence
from functools import partial
from itertools import product

from commonwatt.forecasting.foresight import foreseen
from commonwatt.markets.directrix import DirectrixMarket
from commonwatt.optimisation.schedule.case import DirectrixCase
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.studies.directrix.computation import (
    DirectrixResults,
    PlanTotals,
    study_day,
    sum_totals,
    sweep_day,
)
from commonwatt_adapters.studies.directrix.tables import comparison
from commonwatt_adapters.studies.inputs import StudyContext
from commonwatt_adapters.studies.report import Comparison

# These multiply the configured terms. By default both axes run from 0.01 to 0.08, as in Liu et al. (2025).
INCENTIVES, GAMMAS = (0.5, 1, 2, 3, 4), (0.25, 0.5, 1, 1.5, 2)
SWEPT_DAYS = 4


def compare_directrix(context: StudyContext) -> Comparison:
    context.refuse_sweeps_except("--incentives", "--gammas")
    options, (market, market_notes) = context.options, _market(context.config)
    incentive = market.incentive_per_kwh or 0.02
    incentives = options.sweep_values("--incentives", [incentive * factor for factor in INCENTIVES])
    gammas = options.sweep_values("--gammas", [market.gamma * factor for factor in GAMMAS])
    _, days, notes = context.recorded_days()
    cases = [market.case_for(foreseen(facts)) for facts in days]
    tasks = list(zip(days, cases, strict=True))
    for facts, case in tasks:
        if (case.export_price > case.import_price).any():
            cause = "members cannot be planned without sharing then; use replay instead"
            raise Refused(f"on {facts.day.date} the export price is above the import price, and {cause}")
    studied = context.compute("Scenarios and rules", partial(study_day, context.limits), tasks)
    swept = options.swept_indices(len(days), SWEPT_DAYS)
    sweep = _sweep(context, [cases[n] for n in swept], list(product(incentives, gammas))) if swept else {}
    results = DirectrixResults(studied, [days[n].day for n in swept], sweep)
    return comparison(context.config, results, market_notes + notes)


def _sweep(
    context: StudyContext, cases: Sequence[DirectrixCase], terms: Sequence[tuple[float, float]]
) -> dict[tuple[float, float], PlanTotals]:
    """Return the totals of the cases for each pair of incentive and gamma."""
    tasks = [case.model_copy(update={"incentive_per_kwh": i, "gamma": g}) for i, g in terms for case in cases]
    totals = iter(context.compute("Sweep", partial(sweep_day, context.limits), tasks))
    return {pair: sum_totals([next(totals) for _ in cases]) for pair in terms}


def _market(config: Config) -> tuple[DirectrixMarket, list[str]]:
    """Return the configured market as one with a directrix, and notes on its terms."""
    market = DirectrixMarket.model_validate(config.mechanism.model_dump(exclude={"kind"}))
    notes = [f"The programme pays {market.incentive_per_kwh:g} per kWh, with a gamma of {market.gamma:g}."]
    if market.directrix is None:
        notes[0] += " The configuration has no directrix, so it is taken to ask for the same power all day."
        market = market.model_copy(update={"directrix": (1.0,) * 24})
    return market, notes
