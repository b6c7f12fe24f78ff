"""Work whose time passes while it is done, as when the machine is suspended."""

import pytest

from commonwatt.operations.archive import Archive
from commonwatt.operations.records import Dispatched, PlanPublished, PriceFixed
from tests.bench import Bench


@pytest.mark.parametrize(("lane", "kind"), [(0, PlanPublished), (1, PriceFixed), (1, Dispatched)])
def test_what_could_never_be_sent_is_not_recorded_as_published(tmp_path, monkeypatch, lane, kind):
    def suspended(archive, day):
        bench.clock.instant = bench.instant("2025-06-11 09:00")
        return facts(archive, day)

    bench, facts = Bench(tmp_path, "2025-06-10 12:00:10", mechanism={"kind": "dynamic_nem"}), Archive.facts
    ticks = list(bench.daemon.ticks.values())
    for earlier in ticks[:lane]:
        earlier()
    monkeypatch.setattr(Archive, "facts", suspended)
    ticks[lane]()
    assert bench.records(kind) == [] and not bench.daemon.failures
    monkeypatch.undo()
    bench.tick("2025-06-11 09:00")
    assert min(record.start for record in bench.records(kind)) >= bench.instant("2025-06-11")
