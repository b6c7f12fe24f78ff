"""The running service follows its configuration file, and the members and tariffs in its ledger."""

import time
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Literal

import structlog

from commonwatt.operations.differences import as_listed
from commonwatt.operations.history import record_version
from commonwatt.operations.ports import Clock
from commonwatt.operations.records import CommunityChanged
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import CONNECTIONS, Config, read_config
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline.community import completed, describe_changes

log = structlog.get_logger()

# A file that is being written may be valid and yet lack its last members, so it must first stand still.
STILL_SECONDS = 1.5
CHANGES_LOGGED = 20


class ConfigFile:
    """It reads the configuration, and tells when other contents have been saved."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._read = self._seen = self._contents()
        self._seen_at = time.monotonic()

    def read(self) -> Config:
        """Read the file, again if it was written meanwhile."""
        while True:
            self._read = self._contents()
            config = read_config(self.path)
            if self._contents() == self._read:
                return config

    def has_changed(self) -> bool:
        """Return whether the contents differ from those last read."""
        if (contents := self._contents()) != self._seen:
            self._seen, self._seen_at = contents, time.monotonic()
        return contents != self._read

    def stands_still(self) -> bool:
        """Return whether the contents that `has_changed` last saw have been the same for long enough."""
        return time.monotonic() >= self._seen_at + STILL_SECONDS

    def _contents(self) -> bytes | None:
        with suppress(OSError):
            return self.path.read_bytes()
        return None


class LiveConfig:
    """A call returns the configuration in force. Only one thread may make it `follow`."""

    def __init__(self, started: Config, file: ConfigFile | None, ledger: SqlLedger, clock: Clock) -> None:
        """`started` is what was last read from `file`. Without a file, only the ledger is followed."""
        self._started, self._file, self._ledger, self._clock = started, file, ledger, clock
        self.refusal = ""
        """Why the saved file is not in force, if it is not. It may name members."""
        self._waiting: list[str] = []
        self._accepted = self._config = started
        self._saved: Config | None = started
        self._tried: Config | None = started
        self._version = 0
        if file and file.has_changed():  # A standby may have waited for months.
            self._read(file)
        try:
            self._put_in_force(self._saved or started)
        except Refused as reason:
            raise Refused(f"{file.path}: {reason}" if file else str(reason)) from None

    def __call__(self) -> Config:
        return self._config

    @property
    def state(self) -> Literal["ok", "refused", "needs a restart"]:
        return "refused" if self.refusal else "needs a restart" if self._waiting else "ok"

    def follow(self) -> None:
        """Put a change in force, or report why that cannot be done and leave all as it was.

        A saved file that does not fit the ledger's lists is tried again whenever those change.
        """
        if self._file and self._file.has_changed():
            if not self._file.stands_still():
                return  # An import may already rest on the new file, and the old one's lists would undo it.
            self._read(self._file)
        version, before = self._ledger.latest_id(CommunityChanged), self._config
        if self._saved is self._tried and version == self._version:
            return
        was_refused = bool(self.refusal)
        if self._saved and self._try(self._saved):
            self.refusal = ""
        elif version != self._version and (self._saved is self._accepted or not self._try(self._accepted)):
            self._version = version
        self._tried = self._saved
        if self._config is not before or (was_refused and not self.refusal):
            _log_changes(before, self._config)

    def _read(self, file: ConfigFile) -> None:
        """Take the saved file as the next configuration, with the connections that are open."""
        self._saved = None
        try:
            saved = file.read()
            if saved.community.id != self._started.community.id:
                raise Refused("community.id names the topics and the broker's queue, so it needs a restart")
            kept = {
                key: was for key in CONNECTIONS if getattr(saved, key) != (was := getattr(self._started, key))
            }
            try:
                saved = saved.changed(**kept) if kept else saved
            except ValueError:
                raise Refused(
                    f"it cannot do without its new {' and '.join(kept)}, so it needs a restart"
                ) from None
        except Refused as reason:
            return self._refuse(reason)
        self._saved, self._waiting = saved, list(kept)
        if kept:
            log.warning("a change to these keys holds only from the next start", keys=self._waiting)

    def _try(self, listed: Config) -> bool:
        try:
            self._put_in_force(listed)
        except Refused as reason:
            self._refuse(reason)
            return False
        return True

    def _refuse(self, reason: Refused) -> None:
        self.refusal = str(reason)
        log.error(
            "the changed configuration is refused, and the one before stays in force", reason=self.refusal
        )

    def _put_in_force(self, listed: Config) -> None:
        """Complete the configuration from the ledger and record it, again if an import came between."""
        while True:
            now, last = self._clock.now(), self._ledger.latest(CommunityChanged)
            config = completed(listed, last, self._ledger, now)
            if version := record_version(config, last, self._ledger, now, "file"):
                break
        # Equal settings stay the same object, since whatever was worked out from them would be thrown away.
        if not self._version or _without_connections(config) != _without_connections(self._config):
            self._config = config
        self._accepted, self._version = listed, version


def _without_connections(config: Config) -> tuple[str, frozenset[str]]:
    return config.model_dump_json(exclude=set(CONNECTIONS)), config.removed


def _log_changes(before: Config, after: Config) -> None:
    found = describe_changes(as_listed(before.terms(), before.removed), after)
    others = sorted(Config.model_fields.keys() - after.terms().keys() - set(CONNECTIONS))
    changed = (f"{key} was changed" for key in others if getattr(before, key) != getattr(after, key))
    log.info("the changed configuration is in force", changes=[*islice(found, CHANGES_LOGGED), *changed])
    for advice in after.advice():
        log.warning(advice)
