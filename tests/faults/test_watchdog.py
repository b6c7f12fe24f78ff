import threading
import time
from itertools import count

import pytest

from commonwatt.operations.ports import SolverLost
from commonwatt_adapters.host.clocks import SimulatedClock, SystemClock
from commonwatt_adapters.service.watchdog import Watchdog


class Racing(SystemClock):
    def __init__(self):
        self.stopwatch = count(0, 100).__next__


def trace_at_death(folder, subject):
    """What would be on the disk if the process ended in the middle of the solve."""
    return Watchdog(folder, SystemClock())("plan", subject, 600, (folder / "solving-plan").read_text)


def die_solving(folder, subject):
    (folder / "solving-plan").write_text(trace_at_death(folder, subject))


def test_an_answer_and_an_exception_both_pass_through_and_leave_nothing_behind(tmp_path):
    watch = Watchdog(tmp_path, SystemClock())
    assert watch("plan", "Monday", 600, lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        watch("plan", "Monday", 600, lambda: 1 / 0)
    assert not list(tmp_path.iterdir())


def test_a_solve_that_hangs_is_given_up(tmp_path):
    release = threading.Event()
    with pytest.raises(SolverLost, match="no answer in 150 s"):
        Watchdog(tmp_path, Racing())("plan", "Monday", 150, release.wait)
    release.set()


def test_work_is_given_up_after_two_deaths_and_other_work_is_still_tried(tmp_path):
    die_solving(tmp_path, "Monday")
    die_solving(tmp_path, "Monday")
    watch = Watchdog(tmp_path, SystemClock())
    with pytest.raises(SolverLost, match="died 2 times"):
        watch("plan", "Monday", 600, lambda: 7)
    assert watch("plan", "Tuesday", 600, lambda: 7) == 7


def test_other_work_does_not_wipe_out_the_deaths_but_time_does(tmp_path):
    die_solving(tmp_path, "Monday")
    die_solving(tmp_path, "Monday")
    watch = Watchdog(tmp_path, clock := SimulatedClock(time.time()))
    assert watch("plan", "Tuesday", 600, lambda: 7) == 7
    with pytest.raises(SolverLost, match="died 2 times"):
        watch("plan", "Monday", 600, lambda: 7)
    clock.instant += 7 * 3600
    assert watch("plan", "Monday", 600, lambda: 7) == 7
    assert not list(tmp_path.iterdir())


def test_a_solver_that_dies_of_everything_is_not_tried_on_more(tmp_path):
    for day in ["Monday", "Tuesday", "Wednesday"] * 2:
        die_solving(tmp_path, day)
    with pytest.raises(SolverLost, match="died 6 times"):
        die_solving(tmp_path, "Thursday")


def test_a_clean_stop_in_the_middle_of_a_solve_is_no_death(tmp_path):
    watch = Watchdog(tmp_path, SystemClock())

    def stop():
        watch.close()
        return list(tmp_path.iterdir())

    assert watch("plan", "Monday", 600, stop) == []


def test_a_folder_that_cannot_be_written_does_not_stop_the_solve(tmp_path):
    assert Watchdog(tmp_path / "gone", SystemClock())("plan", "Monday", 600, lambda: 7) == 7
