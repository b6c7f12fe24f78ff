from urllib.parse import urlsplit

import pytest

from commonwatt_adapters.configuration.ledger import LedgerServer


@pytest.fixture
def server(postgres, tmp_path):
    return LedgerServer(urlsplit(postgres.new_database()), tmp_path)


@pytest.fixture(params=["sqlite", "postgresql"])
def place(request, tmp_path):
    return tmp_path / "ledger.sqlite" if request.param == "sqlite" else request.getfixturevalue("server")
