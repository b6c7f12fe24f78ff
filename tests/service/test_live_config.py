import csv
import json

import pytest
from sqlalchemy.exc import OperationalError
from structlog.testing import capture_logs

from commonwatt.operations.history import record_version
from commonwatt.operations.records import AccountsUpdated, CommunityChanged, Dispatched, PlanPublished
from commonwatt.schema import Refused
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.offline.community import LedgerLists, load_config
from commonwatt_adapters.service import live_config
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.overview import Health, overview

ASH, BIRCH, CEDAR = {"id": "ash"}, {"id": "birch"}, {"id": "cedar"}
BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}


def store_in_ledger(path, lists, by, dry_run=False):
    return LedgerLists(path).replace(lists, by, dry_run=dry_run)


@pytest.mark.parametrize("kind", ["sharing", "coupon", "directrix", "dynamic_nem", "shared_storage"])
def test_members_and_assets_that_come_and_go_after_the_plan_are_dispatched_and_billed(live, kind):
    market, with_battery = {"kind": kind}, BIRCH | {"assets": [BATTERY]}
    live.restart("2025-06-10 12:00", mechanism=market, members=[ASH, with_battery])
    live.tick("2025-06-10 12:00")
    live.save(mechanism=market, members=[ASH | {"assets": [BATTERY]}, CEDAR])
    live.meter("cedar", "2025-06-10 12:00", import_kwh=1)
    live.run("2025-06-10 12:15", "2025-06-10 12:30")
    assert len(live.records(PlanPublished)) == 1
    assert "birch-battery" not in live.records(Dispatched)[-1].dispatch.orders
    bills = live.records(AccountsUpdated)[-1].statement.members
    assert list(bills) == ["ash", "cedar"] and bills["cedar"].total > 0


def test_readings_of_an_unknown_meter_are_taken_in_once_and_in_their_order(live):
    live.meter("cedar", "2025-06-10 10:00", import_kwh=9)
    live.meter("cedar", "2025-06-10 10:00", import_kwh=2)
    live.meter("cedar", "2025-06-10 10:00", import_kwh=9, retained=True)
    live.meter("dogwood", "2025-06-10 10:00", import_kwh=5)
    live.hear("meter/cedar", b"{")
    live.write(members=[ASH, CEDAR])
    live.in_force.follow()
    live.meter("cedar", "2025-06-10 10:15", import_kwh=1)
    assert live.totals("2025-06") == {"ash": 0, "cedar": 90}
    still = [(each.topic[-7:], "no meter" in each.rejected) for each in live.ledger.rejected_messages()]
    assert still == [("dogwood", True), ("r/cedar", False)]

    live.meter("cedar", "2025-06-10 10:00", import_kwh=3)
    live.restart("2025-06-10 13:00", members=[ASH, CEDAR, {"id": "dogwood"}])
    live.follow()
    assert live.totals("2025-06") == {"ash": 0, "cedar": 120, "dogwood": 150}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("members: [", "elm.yaml, line 1"),
        ("", "is empty"),
        (None, "elm.yaml"),
        ({"members": [ASH, ASH]}, "members[ash]"),
        ({"tariff": {"import_prize": 1}}, "import_prize"),
        ({"community": {"id": "oak", "timezone": "UTC", "currency": "EUR"}}, "needs a restart"),
    ],
)
def test_a_bad_file_is_reported_once_and_leaves_the_old_in_force_until_it_is_mended(live, text, cause):
    before = live.settings
    if isinstance(text, dict):
        live.write(**text)
    else:
        live.path.unlink() if text is None else live.path.write_text(text)
    with capture_logs() as logs:
        live.follow()
        live.follow()
    (said,) = logs
    assert cause in said["reason"] and live.settings is before and live.in_force.state == "refused"
    live.save(members=[CEDAR])
    assert [member.id for member in live.settings.members] == ["cedar"] and live.in_force.state == "ok"


def test_a_file_must_stand_still_and_a_comment_changes_nothing(live, monkeypatch):
    before = live.settings
    live.path.write_text("# A note.\n" + live.path.read_text())
    live.follow()
    monkeypatch.setattr(live_config, "STILL_SECONDS", 3600)
    live.save(members=[ASH])
    assert live.settings is before and len(live.records(CommunityChanged)) == 1


def test_a_connection_waits_for_a_restart_and_the_rest_does_not(live):
    live.save(members=[CEDAR], http={"port": 1234}, data_dir="elsewhere")
    assert live.in_force.state == "needs a restart" and "cedar" in live.settings.by_id
    assert (live.settings.http.port, live.settings.data_dir.name) == (8080, "var")


def test_a_new_gateway_is_read_and_an_old_one_loses_nothing(live):
    def gateway(meter):
        return {"meter": meter, "topic": f"plug/{meter}", "import_total": {"path": "kwh", "unit": "kWh"}}

    def count(meter, now, kwh):
        live.clock.instant = live.instant(now)
        live.intake.store([Delivery(f"plug/{meter}", json.dumps({"kwh": kwh}).encode(), live.clock.now())])

    live.save(gateways=[gateway("ash")])
    count("ash", "2025-06-10 12:00", 100)
    count("ash", "2025-06-10 12:15", 101)
    live.save(gateways=[gateway("birch")])
    count("birch", "2025-06-10 12:15", 7)
    count("birch", "2025-06-10 12:30", 9)
    live.intake.store_held(live.instant("2025-06-10 13:00"))
    assert live.totals("2025-06") == {"ash": 30, "birch": 60}


def test_the_ledger_takes_over_what_the_file_no_longer_lists_and_an_import_needs_no_restart(live):
    with pytest.raises(Refused, match="the file owns that"):
        store_in_ledger(live.path, {"members": [CEDAR]}, "import")
    live.save(members=None, tariff=None)
    assert list(live.settings.by_id) == ["ash", "birch"] and len(live.records(CommunityChanged)) == 1
    changes = {"members": [ASH, BIRCH, CEDAR], "tariff": [{"import_price": 0.5, "export_price": 0.05}]}
    said = ["members[cedar] was added", "tariff.import_price.price was changed from 0.3 to 0.5"]
    assert store_in_ledger(live.path, changes, "import", dry_run=True) == said
    assert store_in_ledger(live.path, changes, "import") == said
    live.meter("cedar", "2025-06-10 10:00", import_kwh=2)
    live.follow()
    assert live.totals("2025-06")["cedar"] == 100
    assert load_config(live.path).terms() == live.settings.terms()
    assert [version.by for version in live.records(CommunityChanged)] == ["file", "import"]


def test_a_gateway_that_is_saved_before_its_member_is_imported_holds_from_the_import(live, run):
    gateway = {"meter": "cedar", "topic": "plug", "import_total": {"path": "kwh", "unit": "kWh"}}
    live.save(members=None, gateways=[gateway])
    assert "gateways[0].meter is 'cedar'" in live.in_force.refusal and not live.settings.gateways
    assert "keeps the configuration that it had" in " ".join(run("status elm.yaml", fails=True).split())
    live.path.with_name("m.csv").write_text(run("export elm.yaml members") + "cedar\n")
    run("import elm.yaml m.csv")
    live.follow()
    assert live.in_force.state == "ok" and live.settings.gateways and len(live.settings.members) == 3


def test_a_restore_says_that_imports_are_lost_and_that_the_file_needs_them(live, run):
    live.save(members=None)
    run("backup elm.yaml b.sqlite")
    store_in_ledger(live.path, {"members": [ASH, CEDAR]}, "import")
    live.save(members=None, home_assistant={"members": ["cedar"]})
    live.ledger.__exit__(None, None, None)
    said = " ".join(run("restore elm.yaml b.sqlite").split())
    assert "Import any later sheets again" in said and "'cedar', who is not a member" in said


def test_an_import_right_after_the_members_left_the_file_is_not_undone(live, monkeypatch):
    live.write(members=None)
    store_in_ledger(live.path, {"members": [ASH, BIRCH, CEDAR]}, "import")
    for seconds in (3600, 0):
        monkeypatch.setattr(live_config, "STILL_SECONDS", seconds)
        live.follow()
    assert list(live.settings.by_id) == ["ash", "birch", "cedar"]


def test_a_file_that_is_saved_while_the_ledger_is_away_holds_once_it_is_back(live, monkeypatch):
    def away(*_):
        raise OperationalError("", None, OSError())

    with monkeypatch.context() as patch, pytest.raises(OperationalError):
        patch.setattr(live.ledger, "append", away)
        live.save(members=[CEDAR])
    live.follow()
    assert "cedar" in live.settings.by_id


def test_the_operator_reads_why_a_file_was_refused_and_the_public_health_does_not(live):
    live.save(members=[ASH, ASH])
    counts = dict.fromkeys(["messages_stored", "messages_rejected", "jobs_failed"], 0)
    health = Health(
        status="ok", influx="off", configuration="refused", refusal=live.in_force.refusal, **counts
    )
    said = overview(Board(live.in_force, live.ledger, live.clock), health).attention[0].text
    assert "members[ash]" in said and "ash" not in health.model_dump_json()


def test_of_two_changes_to_one_version_the_second_is_refused(live):
    last, now = live.ledger.latest(CommunityChanged), live.clock.now()
    assert record_version(live.settings.changed(members=[ASH]), last, live.ledger, now, "one")
    assert not record_version(live.settings.changed(members=[BIRCH]), last, live.ledger, now, "two")


def test_a_service_without_members_plans_nothing_and_keeps_what_it_hears(tmp_path, live, run):
    (tmp_path / "new").mkdir()
    new = type(live)(tmp_path / "new", "2025-06-10 12:00", members=None, tariff=None)
    new.meter("ash", "2025-06-10 10:00", import_kwh=2)
    new.tick("2025-06-10 12:00")
    assert not new.records(PlanPublished)
    assert "members and tariff are missing" in run("settle new/elm.yaml --month 2025-06", fails=True)
    assert "members and tariff are missing" in run("status new/elm.yaml")
    store_in_ledger(new.path, {"members": [ASH], "tariff": [{"import_price": 0.5}]}, "import")
    new.follow()
    new.tick("2025-06-10 12:15")
    assert new.records(PlanPublished) and new.totals("2025-06") == {"ash": 100}


def test_the_history_lists_each_change_with_its_time(live, run):
    live.clock.instant = live.instant("2025-06-11 09:00")
    live.save(members=[ASH | {"name": "=Ash"}, CEDAR], tariff=[{"import_price": 0.3, "export_price": 0.06}])
    rows = [row for row in csv.reader(run("export elm.yaml history").splitlines()) if "06-11" in row[0]]
    assert [row[2:4] for row in rows] == [
        ["tariff.export_price.price", "changed"],
        ["members[ash].name", "changed"],
        ["members[birch]", "removed"],
        ["members[cedar]", "added"],
    ]
    assert rows[0] == ["2025-06-11T09:00:00+02:00", "file", *rows[0][2:4], "0.05", "0.06"]
    assert rows[1][-1] == "'=Ash"
