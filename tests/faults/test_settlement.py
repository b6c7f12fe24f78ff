"""The solver is lost while a day or a month is worked out."""

import pytest

from commonwatt.operations import bookkeeping
from commonwatt.operations.bookkeeping import Bookkeeping
from commonwatt.operations.ports import SolverLost
from commonwatt.operations.records import DaySettled, MonthClosed, MonthCorrected
from commonwatt_adapters.workers.processes import WorkerLost
from tests.bench import Bench


class Books:
    """Bookkeeping alone, under a watch that loses the subjects in `lost`."""

    def __init__(self, folder):
        self.bench, self.lost, self.tried = Bench(folder, "2025-06-30 12:00"), set(), []
        self.bench.meter("ash", "2025-06-30 11:00", import_kwh=10)
        self.restart("2025-06-30 12:00")

    def restart(self, now):
        self.bench.restart(now)
        self.lane = self.bench.daemon.lanes[Bookkeeping]()
        self.lane.watch = self.watch

    def watch(self, job, subject, seconds, solve):
        if subject not in self.lost:
            return solve()
        self.tried.append(seconds)
        raise SolverLost("no answer")

    def tick(self, *times):
        for now in times:
            self.bench.clock.instant = self.bench.instant(now)
            self.bench.daemon.ticks["Bookkeeping"]()

    def corrections(self):
        return [each.corrections["ash"] for each in self.bench.records(MonthCorrected)]


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path)


def test_a_lost_day_fails_loudly_holds_up_only_its_month_and_is_tried_again_with_more_time(books):
    books.lost = {"day 2025-06-30"}
    books.tick("2025-07-04 00:00", "2025-07-04 00:15", "2025-07-04 01:00", "2025-07-04 02:00")
    assert books.bench.daemon.failures == 2 and books.tried[1] == 2 * books.tried[0]
    assert len(books.bench.records(DaySettled)) == 29 + 3 and not books.bench.records(MonthClosed)
    books.lost = set()
    books.tick("2025-07-04 03:00")
    assert books.bench.records(MonthClosed)[0].statement.members["ash"].total == 300


def test_a_lost_correction_holds_up_no_other_late_data_and_outlasts_a_restart(books):
    books.tick("2025-07-04 00:00")
    books.lost = {"correction of 2025-06"}
    books.bench.meter("ash", "2025-06-02 00:00", import_kwh=2)
    books.tick("2025-07-04 00:15")
    days = len(books.bench.records(DaySettled))
    books.bench.meter("ash", "2025-07-03 00:00", import_kwh=1)
    books.tick("2025-07-04 00:30")
    assert books.bench.daemon.failures == 1 and books.corrections() == []
    assert len(books.bench.records(DaySettled)) > days
    books.lost = set()
    books.restart("2025-07-04 00:45")
    books.tick("2025-07-04 00:45")
    assert books.corrections() == [60]


def test_workers_that_die_in_a_close_are_not_taken_for_a_month_without_readings(books, monkeypatch):
    def dying(*_):
        raise WorkerLost("a worker process died")

    with monkeypatch.context() as patch:
        patch.setattr(bookkeeping, "close_month", dying)
        books.tick("2025-07-04 00:00")
    books.tick("2025-07-04 01:00")
    assert books.bench.daemon.failures == 1 and len(books.bench.records(MonthClosed)) == 1
