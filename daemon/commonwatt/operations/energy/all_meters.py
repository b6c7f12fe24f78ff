from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.executor import Executor
from commonwatt.metering.energy import Energy
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Floats


class SoundDay(NamedTuple):
    energy: Energy
    soc: Mapping[str, Floats]
    quarantined_kw: dict[str, Floats]


def sound_days(
    community: Community, ledger: Ledger, days: Sequence[Day], executor: Executor, *, estimate: bool
) -> Iterator[SoundDay]:
    read = EnergyReader(community, ledger, executor).read(days, estimate=estimate)
    return (SoundDay(each.energy, each.soc, each.quarantined_kw) for each in read)
