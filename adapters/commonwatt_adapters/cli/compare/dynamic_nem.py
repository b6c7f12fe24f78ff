"""The study of dynamic net metering, set up from a configuration."""

from functools import partial
from typing import cast

from commonwatt.executor import Executor, in_turn
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.dynamic_nem.study import study_day
from commonwatt_adapters.cli.compare.options import CompareOptions, days_in_file
from commonwatt_adapters.cli.screen import with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.studies.dynamic_nem import compared
from commonwatt_adapters.studies.report import Comparison

# As in Alahmed et al. (2023), fig. 5.
ENVELOPES_KW = 3, 4, 5, 6, 7, 8
YEAR_DAYS = 365
# With fewer members than this, sending a day to a worker takes longer than clearing it.
WORTH_WORKERS = 100


def compare(config: Config, wishes: CompareOptions, executor: Executor) -> Comparison:
    wishes.sweep_only("dynamic_nem", "--envelopes")
    envelopes = wishes.axis("--envelopes", ENVELOPES_KW)
    _, days, notes = days_in_file(config, wishes, YEAR_DAYS)
    swept = wishes.swept(len(days), usually=len(days))
    tasks = [(facts, envelopes if n in swept else ()) for n, facts in enumerate(days)]
    executor = executor if len(config.members) >= WORTH_WORKERS else in_turn
    studying = executor(partial(study_day, cast(DynamicNemMarket, config.mechanism)), tasks)
    return compared(config, list(with_progress(studying, "Clearing", len(tasks))), notes)
