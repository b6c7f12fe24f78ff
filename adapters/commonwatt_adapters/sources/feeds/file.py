"""A forecaster's answer that was saved to a file is imported."""

import json
from pathlib import Path

from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import iso
from commonwatt.inputs.payloads import decode
from commonwatt.inputs.validator import InputValidator
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt_adapters.documents.problems import describe
from commonwatt_adapters.documents.text import read_text
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.feeds.formats import forecast_messages, forecaster
from commonwatt_adapters.sources.files.signals import unknown_to

# Sixteen days of quarter-hours take a hundredth of this.
LARGEST_BYTES = 8 * 2**20


def is_forecast(path: Path) -> bool:
    try:
        return path.stat().st_size <= LARGEST_BYTES and bool(forecaster(json.loads(read_text(path))))
    except (Refused, OSError, ValueError, RecursionError):
        return False


def import_forecast(
    config: Settings, path: Path, asset: str | None, ledger: SqlLedger | None, now: float
) -> str:
    """Store a saved forecast, and return a sentence about it. Without a ledger this is a dry run.

    `asset` may also be a member with one pv asset, or None if the community has only one.
    """
    if not is_forecast(path):
        raise Refused(f"{path} is not an answer from Forecast.Solar, Solcast or Open-Meteo")
    asset, validator = _pv_asset(config, path, asset), InputValidator(config, describe)
    try:
        answer = decode(read_text(path).encode())
        runs = [validator.forecast(asset, run, now) for run in forecast_messages(answer, config, asset)]
    except Refused as reason:
        raise Refused(f"{path}: {reason}") from None
    kwh = sum(run.values.sum() * run.seconds / 3600 for run in runs)
    first, last = (iso(instant, config.calendar.zone) for instant in (runs[0].start, runs[-1].end))
    said = f"{forecaster(answer)} forecasts {kwh:.2f} kWh for {asset} from {first} to {last}"
    if ledger is None:
        return f"{said}; nothing was stored."
    if not unknown_to(ledger, runs):
        return f"{said}; the ledger has that already."
    ledger.append(*runs)
    return f"{said}."


def _pv_asset(config: Settings, path: Path, name: str | None) -> str:
    owner = config.by_id.get(name or "")
    among = getattr(owner, "assets", [owner]) if name else config.by_id.values()
    found = [each.id for each in among if isinstance(each, Equipment) and each.follows_sun]
    if len(found) == 1:
        return found[0]
    choice = f"one of {', '.join(found[:8])}" if found else "a pv asset of the configuration"
    raise Refused(f"{path} is a solar forecast; say whose it is, by the id of {choice}")
