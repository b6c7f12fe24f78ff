"""Every record of a release opens whole under today's models.

If a change to a stored model fails these tests, teach it to the newest reader in `ledger/readers`.
"""

import sqlite3
from collections.abc import Mapping
from contextlib import closing

import pytest
from pydantic import BaseModel

from commonwatt.by_id import AmountTable, NumberTable, SeriesTable
from commonwatt.markets.registry import MARKETS
from commonwatt.operations.records import RECORDS, MonthClosed, PlanPublished
from commonwatt.settings import Settings
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.ledger.stored.folders import FILE, LEDGERS, unpack


def left_to_defaults(value):
    """The fields, at any depth, that the stored record and its reader gave no value."""
    if isinstance(value, BaseModel):
        model = type(value)
        yield from (f"{model.__name__}.{name}" for name in model.model_fields.keys() - value.model_fields_set)
        yield from left_to_defaults([part for _, part in value])
    elif isinstance(value, AmountTable | NumberTable | SeriesTable):
        assert len(value.numbers) == len(value.ids)
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from left_to_defaults(part)


def models_in(record):
    yield record
    if isinstance(record, MonthClosed):
        settings = Settings.model_validate(dict(record.terms))
        yield [getattr(settings, key) for key in settings.terms()]
        assert settings.terms() == dict(record.terms)
    if isinstance(record, PlanPublished):
        market = MARKETS[record.market["kind"]].model_validate(record.market)
        yield market, record.case.read(market.case_type), record.plan.read(market.plan_type)


@pytest.mark.parametrize("stored", LEDGERS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_every_record_opens_and_none_rests_on_a_default_of_today(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unpack(stored)
    with closing(sqlite3.connect(FILE)) as connection:
        bodies = connection.execute("SELECT body FROM entries ORDER BY id").fetchall()
    with SqlLedger(FILE, SimulatedClock(0)) as ledger:
        entries = ledger.since(0, RECORDS.values(), len(bodies))
    assert len(entries) == len(bodies)
    assert {name for entry in entries for name in left_to_defaults(list(models_in(entry.record)))} == set()
    with closing(sqlite3.connect(FILE)) as connection:
        assert connection.execute("SELECT body FROM entries ORDER BY id").fetchall() == bodies
