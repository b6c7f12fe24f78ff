import pytest

from tests.faults.run import run
from tests.faults.world import Broken, World

SHORT_RUN = [
    "kill -9 before readings",
    "disorder",
    "full disk",
    "broker: kill",
    "solver hangs in DayAhead",
    "solver dies in Intraday",
    "cut on the way to broker",
    "clock days behind, until a restart",
    "InfluxDB: database lost",
    "three days down across a month end",
    "kill -9 after statement",
    "duplicates",
]
HARD_RUN = [
    "rewrites the previous tenant's day",
    "claims a battery",
    "broker: kill",
    "absurd forecast",
    "broker: kill with the service",
    "backlog at a held ledger",
    "three days down across a month end",
    "rewrites their first evening",
]


def test_the_bills_come_out_right_after_a_dozen_faults(tmp_path):
    checked = run(World(tmp_path, 1, "coupon"), SHORT_RUN)
    assert checked["faults"] == 12 and checked["months_billed"] == ["2025-09"]


def test_a_dishonest_member_moves_no_bill_on_a_starved_embedded_broker(tmp_path):
    checked = run(World(tmp_path, 1, "directrix", embedded=True, starved=True), HARD_RUN)
    assert checked["faults"] == 8 and checked["months_billed"] == ["2025-09"]
    assert checked["set_points_followed"] and checked["seconds_stopped"]


def test_an_acknowledgement_before_the_commit_is_caught(tmp_path):
    with pytest.raises(Broken, match=r"was acknowledged as .* but the ledger has \(0.0, 0.0\)"):
        run(World(tmp_path, 1, "sharing", acknowledge_early=True), ["kill -9 before readings"])
