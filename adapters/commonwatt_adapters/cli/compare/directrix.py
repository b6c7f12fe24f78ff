"""The study of sharing and the directrix programme, set up from a configuration."""

from commonwatt.executor import Executor
from commonwatt.markets.directrix import DirectrixMarket
from commonwatt.markets.directrix.study import Sweep, study
from commonwatt_adapters.cli.compare.options import CompareOptions, days_in_file, study_limits
from commonwatt_adapters.cli.screen import with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.studies.directrix import compared
from commonwatt_adapters.studies.report import Comparison

# Times the configured terms. From the defaults, both axes run from 0.01 to 0.08, as in Liu et al. (2025).
INCENTIVES, GAMMAS = (0.5, 1, 2, 3, 4), (0.25, 0.5, 1, 1.5, 2)


def compare(config: Config, wishes: CompareOptions, executor: Executor) -> Comparison:
    wishes.sweep_only(config.mechanism.kind, "--incentives", "--gammas")
    market, notes = _market(config)
    incentives = wishes.axis("--incentives", [(market.incentive_per_kwh or 0.02) * f for f in INCENTIVES])
    gammas = wishes.axis("--gammas", [market.gamma * factor for factor in GAMMAS])
    _, days, about = days_in_file(config, wishes)
    sweep = Sweep(incentives, gammas, wishes.swept(len(days), usually=4))
    return compared(
        config, study(market, days, sweep, study_limits(config), executor, with_progress), notes + about
    )


def _market(config: Config) -> tuple[DirectrixMarket, list[str]]:
    market = DirectrixMarket.model_validate(config.mechanism.model_dump(exclude={"kind"}))
    notes = [f"The programme pays {market.incentive_per_kwh:g} per kWh, with a gamma of {market.gamma:g}."]
    if market.directrix is None:
        notes[0] += " The configuration has no directrix, so it is taken to ask for the same power all day."
        market = market.model_copy(update={"directrix": (1.0,) * 24})
    return market, notes
