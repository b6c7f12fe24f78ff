"""Many commands begin by loading the configuration, or by checking `--member` against it."""

from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.configuration.workers import parse_workers
from commonwatt_adapters.offline.community import load_config


def load_with_workers(path: Path, workers_flag: str | None) -> Config:
    """Load the configuration, with `--workers` in place of its own setting if that flag is given."""
    try:
        workers = parse_workers(workers_flag)
    except ValueError as reason:
        raise Refused(f"--workers {reason}") from None
    config = load_config(path)
    return config.model_copy(update={"workers": workers}) if workers else config


def require_member(name: str, known: Collection[str]) -> None:
    if name not in known:
        nearest = "".join(f"; is it {each}?" for each in get_close_matches(name, known, 1))
        raise Refused(f"--member is {name!r}, and the configuration has no such member{nearest}")
