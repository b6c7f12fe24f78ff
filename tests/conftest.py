import json
import logging
import os
import sys
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

# Several test processes share the cores, and idle threads of BLAS would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Reference cases and public data, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference cases and data are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    """One server for each test process. Take a `new_database()`, and leave the server running."""
    from tests.servers import Postgres

    with Postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with an `elm.yaml`. Gives its output, or the error if it must fail."""
    from commonwatt_adapters.cli.main import main  # These load BLAS, which must wait for the setting above.
    from tests.builders import description

    monkeypatch.chdir(tmp_path)
    (tmp_path / "elm.yaml").write_text(json.dumps(description(mechanism={"kind": "sharing"})))

    def run(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["commonwatt", *line.split()])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        out, error = capsys.readouterr()
        assert bool(ended.value.code) == fails, ended.value.code
        assert "a fault in Commonwatt" not in str(ended.value.code)
        return f"{error}{ended.value.code}" if fails else out

    yield run
    structlog.reset_defaults()
    logging.getLogger().handlers.clear()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every server and has the data, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("COMMONWATT_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr[2]}"
    return report
