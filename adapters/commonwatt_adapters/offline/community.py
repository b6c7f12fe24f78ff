"""A configuration file and its ledger together describe the community."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from commonwatt.community.members import Member
from commonwatt.operations.differences import as_listed, differences
from commonwatt.operations.history import (
    Version,
    kept_in_ledger,
    record_version,
    with_removed_members,
)
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import CommunityChanged
from commonwatt.schema import Refused
from commonwatt.settings import Settings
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


def describe_changes(before: Mapping[str, Any], after: Settings, keys: Iterable[str] = ()) -> Iterator[str]:
    """Yield a clause for each change to these keys of the listed terms, or to any. It says who still pays."""
    listed = as_listed(after.terms(), after.removed)
    for key in keys or listed:
        for change in differences(before.get(key), listed[key], key):
            if change.action == "removed" and change.place == f"members[{change.before.get('id')}]":
                kept = after.by_id.get(change.before["id"])
                bill = f"is billed up to {kept.left}" if isinstance(kept, Member) else "is on no open bill"
                yield f"{change}, and {bill}"
            else:
                yield str(change)


class ChangedMeanwhile(Exception):
    """Another version of the community was stored after the one that an edit began with."""


class LedgerLists:
    """These are the members and tariffs as one version has them, for a spreadsheet to show or to replace.

    The ledger's are not checked against the file, since an import may be what makes the two agree.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.file, self._clock = path, read_config(path), SystemClock()
        with existing_ledger(self.file.ledger_place, self._clock) as ledger:
            self._last = ledger.latest(CommunityChanged)
        self.kept = kept_in_ledger(self.file, self._last)

    def entries(self, key: str, model: type[BaseModel]) -> Sequence[BaseModel]:
        return getattr(self.file, key) or [model.model_validate(each) for each in self.kept.get(key, ())]

    def replace(
        self, lists: Mapping[str, list[dict[str, Any]]], by: str, *, dry_run: bool = False
    ) -> list[str]:
        """Store whole lists of `members` or `tariff`, and return what that changes.

        A running service takes them up by itself. Lists that do not fit the file raise `ValidationError`.
        """
        file, last, clock = self.file, self._last, self._clock
        for key in lists:
            if getattr(file, key):
                advice = "edit it there, or take the key out of the file to keep it in the ledger"
                raise Refused(f"{self.path} has the key {key}, so the file owns that; {advice}")
        listed = file.changed(**{**self.kept, **lists})
        with (existing_ledger if dry_run else SqlLedger)(file.ledger_place, clock) as ledger:
            config = with_removed_members(listed, last, ledger, clock.now())
            if not dry_run and not record_version(config, last, ledger, clock.now(), by):
                raise ChangedMeanwhile
        before = as_listed(last.record.terms, last.record.removed) if last else {}
        return list(describe_changes(before, config, lists))
