"""Ledgers that a release stored give the bills that it gave."""

import json
from pathlib import Path

import pytest
from sqlalchemy import create_engine

from commonwatt.markets.registry import MARKETS
from commonwatt_adapters.configuration.config import read_config
from commonwatt_adapters.ledger import formats, postgres
from commonwatt_adapters.ledger.copying import copy_rows
from tests.ledger.stored.folders import FILE, STREETS, TWO_HOMES, name_database, unpack
from tests.ledger.stored.make import LATER_FILE


def settled(run, month):
    return json.loads(run(f"settle elm.yaml --month {month} --json"))


def require_the_same(run, months):
    for month in months:
        assert settled(run, month["month"]) == month
        assert json.loads(run(f"verify elm.yaml --month {month['month']} --json"))["verified"]


def test_each_market_has_a_ledger_of_the_first_release():
    assert {folder.name for folder in STREETS if folder.parent.name == "format-1"} == MARKETS.keys()


@pytest.mark.parametrize("stored", STREETS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_closed_bills_and_their_corrections_stay_as_the_release_gave_them(run, stored):
    *closed, still_open = json.loads((stored / "bills.json").read_text())
    unpack(stored)
    require_the_same(run, closed)

    # The open month is billed under today's rules, from the same energy, and carries the same correction.
    preview = settled(run, still_open["month"])
    for member, bill in still_open["members"].items():
        for key in ("import_kwh", "export_kwh", "corrects"):
            assert preview["members"][member].get(key) == bill.get(key)
    assert preview["grid_bill"] == still_open["grid_bill"]

    Path("later.csv").write_text(LATER_FILE)
    run("import elm.yaml later.csv --minutes 15")
    later = json.loads((stored / "bills-later.json").read_text())
    assert later != closed and [settled(run, month["month"]) for month in later] == later


def test_the_smallest_ledger_gives_its_bills(run):
    unpack(TWO_HOMES)
    require_the_same(run, [json.loads((TWO_HOMES / "bills.json").read_text())])


def test_a_ledger_that_the_release_kept_on_postgresql_is_upgraded_there(run, request):
    stored = next(folder for folder in STREETS if folder.name == "dynamic_nem")
    unpack(stored)
    name_database(request.getfixturevalue("postgres").new_database())
    file = FILE.rename("old.sqlite")
    server = postgres.engine_for(read_config(Path("elm.yaml")).ledger_place, "test", durable=False)
    with create_engine(f"sqlite:///{file}").connect() as source, server.begin() as target:
        target.exec_driver_sql(postgres.BEGIN)
        formats.migrate(target, formats.stored_format(source))
        copy_rows(source, target)
    server.dispose()
    require_the_same(run, json.loads((stored / "bills.json").read_text())[:-1])
