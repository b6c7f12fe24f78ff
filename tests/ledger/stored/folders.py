"""The ledgers that releases have stored, and how a test takes one into its working folder."""

import json
import lzma
import shutil
from pathlib import Path

HERE, FILE = Path(__file__).parent, Path("var/ledger.sqlite")
LEDGERS = sorted(file.parent for file in HERE.glob("format-*/*/ledger.sqlite.xz"))
STREETS = [folder for folder in LEDGERS if (folder / "bills-later.json").exists()]
TWO_HOMES = HERE / "format-1/two-homes"


def unpack(stored):
    FILE.parent.mkdir()
    FILE.write_bytes(lzma.decompress((stored / "ledger.sqlite.xz").read_bytes()))
    if (stored / "elm.yaml").exists():
        shutil.copy(stored / "elm.yaml", "elm.yaml")


def name_database(url):
    config = Path("elm.yaml")
    config.write_text(json.dumps(json.loads(config.read_text()) | {"ledger": {"url": url}}))
