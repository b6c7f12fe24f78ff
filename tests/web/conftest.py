import re
import time
from contextlib import ExitStack

import pytest

from commonwatt.executor import run_serially
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.sockets import LOOPBACK, listen
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.months import Months
from commonwatt_adapters.views.overview import Health
from commonwatt_adapters.web.server import serving
from commonwatt_adapters.web.site import Site
from tests.bench import Bench

httpx = pytest.importorskip("httpx")

CAR = {"kind": "ev", "capacity_kwh": 50, "charge_kw": 11, "arrival": "18:00", "departure": "07:00"}
MEMBERS = [
    {"id": "ash", "name": "<b>Ash</b> & Co", "assets": [CAR]},
    {"id": "birch", "name": "Secret Neighbour", "assets": [CAR]},
]


class Web:
    """The real server, on a bench."""

    def __init__(self, bench, stack):
        self.bench, self._stack = bench, stack
        self.health = Health(status="ok", messages_stored=0, messages_rejected=0, jobs_failed=0, influx="off")
        self.config = Config.model_validate(bench.settings.model_dump(by_alias=True))
        board = Board(lambda: self.config, bench.ledger, bench.clock)
        self.site = Site(board, Months(board, run_serially), lambda: self.health)
        listener = stack.enter_context(listen(LOOPBACK, 0, ""))
        stack.enter_context(serving(listener, self.site))
        self.address = f"http://{LOOPBACK}:{listener.getsockname()[1]}"

    def token(self, who):
        role, member = (who, None) if who in ("operator", "metrics") else ("member", who)
        return self.bench.ledger.tokens.issue(role, member, "", time.time())

    def client(self, who=None):
        headers = {"Authorization": f"Bearer {self.token(who)}"} if who else {}
        client = httpx.Client(
            base_url=self.address, headers=headers, trust_env=False, timeout=60, verify=False
        )
        return self._stack.enter_context(client)

    def browser(self, who):
        """Logged in by cookie, with the key for its forms."""
        client = self.client()
        home = client.post("/login", data={"token": self.token(who)}, follow_redirects=True)
        client.key = {"key": re.search(r'name="key" value="(\w+)"', home.text)[1]}
        return client


@pytest.fixture
def serve(tmp_path):
    """It is 2 July. In June ash drew 10 kWh, and birch's figures all begin with 77.7."""
    with ExitStack() as stack:

        def serve(ticks=True, **changes):
            changes = {"members": MEMBERS, "timetable": {"close_after_hours": None}} | changes
            bench = Bench(tmp_path, "2025-06-30 12:00", **changes)
            bench.clock.instant = bench.instant("2025-07-02 12:00")
            bench.meter("ash", "2025-06-30 11:00", import_kwh=10)
            for start in ("2025-06-30 08:00", "2025-07-02 08:00"):
                bench.meter("birch", start, import_kwh=77.7, minutes=60)
            if ticks:
                bench.tick("2025-07-02 16:00")
            return Web(bench, stack)

        yield serve


@pytest.fixture
def web(serve):
    return serve()
