"""The study of dynamic net metering runs on a year of a meter file, and sweeps the envelopes."""

from dataclasses import replace
from functools import partial
from typing import cast

from commonwatt.executor import run_serially
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt_adapters.studies.dynamic_nem.computation import study_day
from commonwatt_adapters.studies.dynamic_nem.tables import comparison
from commonwatt_adapters.studies.inputs import YEAR_DAYS, StudyContext
from commonwatt_adapters.studies.report import Comparison

# These are the envelopes of Alahmed et al. (2023), fig. 5.
ENVELOPES_KW = 3, 4, 5, 6, 7, 8
# With fewer members than this, sending a day to a worker takes longer than clearing it.
MIN_MEMBERS_FOR_WORKERS = 100


def compare_net_metering(context: StudyContext) -> Comparison:
    context.refuse_sweeps_except("--envelopes")
    envelopes = context.options.sweep_values("--envelopes", ENVELOPES_KW)
    _, days, notes = context.recorded_days(YEAR_DAYS)
    swept = context.options.swept_indices(len(days), len(days))
    tasks = [(facts, envelopes if n in swept else ()) for n, facts in enumerate(days)]
    if len(context.config.members) < MIN_MEMBERS_FOR_WORKERS:
        context = replace(context, executor=run_serially)
    market = cast(DynamicNemMarket, context.config.mechanism)
    return comparison(context.config, context.compute("Clearing", partial(study_day, market), tasks), notes)
