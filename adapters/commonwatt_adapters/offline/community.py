"""A configuration file and its ledger together describe the community."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from commonwatt.operations.differences import as_listed, differences
from commonwatt.operations.history import (
    Version,
    kept_in_ledger,
    record_version,
    terms_of,
    with_removed_members,
)
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import CommunityChanged
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import Config, read_config
from commonwatt_adapters.documents.problems import problems
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger, existing_ledger


def load_config(path: Path, *, with_removed: bool = True) -> Config:
    """Return the community that can be billed, or refuse if it lacks members or a tariff."""
    config = load_community(path, with_removed=with_removed)
    if config.lacking:
        raise Refused(f"{path}: {config.lacking}")
    return config


def load_community(path: Path, *, with_removed: bool = True) -> Config:
    """Return the file, completed from its ledger. It may still lack members or a tariff.

    Without `with_removed`, the ledger is opened only for what the file leaves out.
    """
    file, clock = read_config(path), SystemClock()
    if not with_removed and not file.lacking:
        return file
    with existing_ledger(file.ledger_place, clock) as ledger:
        last = ledger.latest(CommunityChanged)
        try:
            return completed(file, last, ledger, clock.now()) if with_removed else _with_kept(file, last)
        except Refused as reason:
            raise Refused(f"{path}: {reason}") from None


def completed(file: Config, last: Version | None, ledger: Ledger, now: float) -> Config:
    """Return the file with all that the last version in the ledger adds to it."""
    return with_removed_members(_with_kept(file, last), last, ledger, now)


def _with_kept(file: Config, last: Version | None) -> Config:
    if not (kept := kept_in_ledger(file, last)):
        return file
    try:
        return file.changed(**kept)
    except ValidationError as error:
        listed, more = problems(error, file.model_dump(mode="json", by_alias=True) | kept, Config)
        said = "\n".join([*(problem.sentence for problem in listed), *more])
        raise Refused(f"with the ledger's {' and '.join(kept)}, {said}") from None


def store_in_ledger(
    path: Path, changes: Mapping[str, list[dict[str, Any]]], by: str, *, dry_run: bool = False
) -> list[str]:
    """Replace the ledger's `members` or `tariff` by these whole lists, and return what that changes.

    A running service takes them up by itself. Lists that do not fit the community raise `ValidationError`.
    """
    file, clock = read_config(path), SystemClock()
    for key in changes:
        if getattr(file, key):
            advice = "edit it there, or take the key out of the file to keep it in the ledger"
            raise Refused(f"{path} has the key {key}, so the file owns that; {advice}")
    with existing_ledger(file.ledger_place, clock) as ledger:
        last = ledger.latest(CommunityChanged)
        listed = file.changed(**{**kept_in_ledger(file, last), **changes})
        config = with_removed_members(listed, last, ledger, clock.now())
    before = as_listed(terms_of(last), last.record.removed if last else ())
    after = as_listed(config.terms(), config.removed)
    found = [f"{each}." for key in changes for each in differences(before.get(key), after[key], key)]
    if not dry_run:
        with SqlLedger(file.ledger_place, clock) as ledger:
            if not record_version(config, last, ledger, clock.now(), by):
                raise Refused("the community was changed meanwhile, so nothing was stored; try again")
    return found
