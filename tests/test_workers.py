"""Local processes, and a real Dask scheduler with two workers on 127.0.0.1."""

import math
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from multiprocessing import active_children

import pytest
from structlog.testing import capture_logs

from commonwatt.markets.directrix.billing import settle_by_rules
from commonwatt.operations.ports import SolverLost
from commonwatt.schema import Refused
from commonwatt.settlement import coalitions
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.configuration.workers import parse_workers
from commonwatt_adapters.workers import cluster, workers
from tests.builders import description
from tests.errands import after_a_sleep, losing_a_worker, once_there, own_id
from tests.markets.directrix.streets import street
from tests.servers import ROOT, eventually, free_port
from tests.settlement.allocation.definitions import RULES

needs_dask = pytest.mark.skipif(not find_spec("distributed"), reason="the dask extra is not installed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def python(*arguments, **options):
    with subprocess.Popen([sys.executable, *arguments], cwd=ROOT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dask(count, folder):
    """Yields the address, the scheduler and the workers. No nanny restarts a worker."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = [address, "--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
    with ExitStack() as stack:
        log = stack.enter_context((folder / "dask.log").open("w"))
        scheduler, *staff = (
            stack.enter_context(python("-m", f"distributed.cli.dask_{kind}", *more, *LOOPBACK, stderr=log))
            for kind, more in [("scheduler", ["--port", str(port)]), *[("worker", worker)] * count]
        )
        eventually(lambda: "Scheduler at" in (folder / "dask.log").read_text())
        eventually(lambda: (folder / "dask.log").read_text().count("Registered to") == count)
        yield address, scheduler, staff


@pytest.fixture
def nowhere(monkeypatch):
    """A port that is ours, and on which nothing listens."""
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="module")
def settled():
    """A sampled day in small chunks, and its accounts from this process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coalitions, "CHUNK_WORK", 300)
        patch.setattr(coalitions, "WORTH_WORKERS", 0)
        day = street(30, batteries=5, groups=3)
        yield day, settle_by_rules(day, RULES)


@pytest.mark.parametrize(("given", "read"), [(None, None), (3, 3), ("3", 3), ("tcp://a:1", "tcp://a:1")])
def test_workers_are_a_number_or_an_address(given, read):
    config = Config.model_validate(description(mechanism={"kind": "sharing"}, workers=given))
    assert config.workers == parse_workers(given) == read


@pytest.mark.parametrize("given", [0, "0", -1, 1.5, True, "", "many", "a:1", "tcp://a", "tcp://a:b", [2]])
def test_anything_else_is_refused_with_an_example(given):
    with pytest.raises(ValueError, match="tcp://host:8786"):
        parse_workers(given)


def test_one_worker_is_this_process():
    with workers(1) as executor:
        assert list(executor(own_id, [0])) == [os.getpid()]


def test_processes_start_with_the_work_answer_in_order_and_stop_without_finishing_it():
    with workers(2) as executor:
        assert not active_children()
        results = executor(after_a_sleep, [0.2, 0, 600])
        assert (next(results), next(results)) == (0.2, 0)
        assert len(active_children()) == 2
    assert not active_children()


def test_a_tasks_error_reaches_the_caller_and_a_deadly_task_is_given_up():
    with workers(2) as executor:
        with pytest.raises(ValueError, match=r"domain|nonnegative"):
            list(executor(math.sqrt, [-1]))
        with pytest.raises(Refused, match="died 3 times"):
            list(executor(os._exit, [1]))
        assert list(executor(math.sqrt, [4])) == [2]


def test_a_process_that_hangs_is_ended():
    with workers(2, task_seconds=0.1) as executor:
        with pytest.raises(SolverLost, match=r"no answer in 0\.1 s"):
            list(executor(after_a_sleep, [600]))
        assert not active_children()


@pytest.mark.parametrize("interrupted", [False, True])
def test_processes_end_with_their_parent_on_kill_9_and_quietly_on_ctrl_c(interrupted):
    script = """
import signal, time
from commonwatt_adapters.workers import workers
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with workers(2) as spread:
        results = spread(time.sleep, [0, 600, 600])
        print(next(results), flush=True)
        list(results)
except KeyboardInterrupt:
    print("interrupted")
"""
    with python("-c", script, stdout=subprocess.PIPE, stderr=subprocess.PIPE, process_group=0) as parent:
        assert parent.stdout.readline() == "None\n"
        if interrupted:
            os.killpg(parent.pid, signal.SIGINT)
        else:
            parent.kill()
        # The children share these pipes, which therefore close only when all have ended.
        said, errors = parent.communicate(timeout=30)
    assert said == ("interrupted\n" if interrupted else "")
    assert "Traceback" not in errors


def test_local_processes_give_the_same_bits_though_one_is_killed(settled, tmp_path):
    day, expected = settled
    with workers(2) as executor:
        assert settle_by_rules(day, RULES, losing_a_worker(executor, tmp_path / "killed")) == expected
    assert (tmp_path / "killed").exists()


@needs_dask
def test_a_cluster_gives_the_same_bits_though_one_of_two_workers_is_killed(settled, tmp_path):
    day, expected = settled
    with dask(2, tmp_path) as (address, _, staff), workers(address) as executor:
        assert settle_by_rules(day, RULES, losing_a_worker(executor, tmp_path / "killed")) == expected
        assert {worker.poll() for worker in staff} == {None, -signal.SIGKILL}
        with pytest.raises(FileNotFoundError):
            list(executor(os.stat, [tmp_path / "absent"]))


@needs_dask
def test_a_cluster_without_workers_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
    with (
        dask(0, tmp_path) as (address, _, _),
        workers(address) as executor,
        pytest.raises(Refused, match="has had no workers for 1 s"),
    ):
        list(executor(math.sqrt, [4]))


@needs_dask
def test_what_a_lost_scheduler_left_undone_is_done_locally(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with dask(1, tmp_path) as (address, scheduler, _), workers(address, fall_back=True) as executor:
        early, late = tmp_path / "early", tmp_path / "late"
        early.touch()
        results = executor(once_there, [early, late, early])
        assert next(results) == "early"
        scheduler.kill()
        scheduler.wait()
        late.touch()
        with capture_logs() as logs:
            assert list(results) == ["late", "early"]
    assert "was lost" in logs[0]["reason"]


@needs_dask
def test_an_unreachable_scheduler_is_refused_by_its_address(nowhere):
    with workers(nowhere) as executor, pytest.raises(Refused, match=f"{nowhere} cannot be reached"):
        executor(math.sqrt, [4])


def test_with_a_fallback_an_unreachable_scheduler_costs_only_a_warning(nowhere):
    with workers(nowhere, fall_back=True) as executor, capture_logs() as logs:
        assert list(executor(math.sqrt, [4, 9])) == [2, 3]
    assert logs[0]["log_level"] == "warning" and nowhere in logs[0]["reason"]


def test_a_missing_extra_is_named(nowhere, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with workers(nowhere) as executor, pytest.raises(Refused, match=r"commonwatt\[dask\]"):
        executor(math.sqrt, [4])
