"""The running service follows its configuration file, and the members and tariffs in its ledger."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

import structlog

from commonwatt.operations.differences import as_listed, differences
from commonwatt.operations.history import record_version
from commonwatt.operations.ports import Clock
from commonwatt.operations.records import CommunityChanged
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import CONNECTIONS, Config, read_config
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline.community import completed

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

    def has_changed(self, still_seconds: float = 0.0) -> bool:
        """Return whether the contents differ from those last read, and have stood still for this long."""
        if (contents := self._contents()) != self._seen:
            self._seen, self._seen_at = contents, time.monotonic()
        return contents != self._read and time.monotonic() >= self._seen_at + still_seconds

    def _contents(self) -> bytes | None:
        with suppress(OSError):
            return self.path.read_bytes()
        return None


class LiveConfig:
    """A call returns the configuration in force. Only one thread may make it `follow`."""

    def __init__(self, started: Config, file: ConfigFile | None, ledger: SqlLedger, clock: Clock) -> None:
        """`started` is what was last read from `file`. Without a file, only the ledger is followed."""
        self._started, self._file, self._ledger, self._clock = started, file, ledger, clock
        self.state: Literal["ok", "refused", "needs a restart"] = "ok"
        """Whether the saved file is in force."""
        self._accepted = self._offered = self._config = started
        self._version = 0
        if file and file.has_changed():  # A standby may have waited for months.
            self._offer(file)
        try:
            self._put_in_force(self._offered)
        except Refused as reason:
            raise Refused(f"{file.path}: {reason}" if file else str(reason)) from None

    def __call__(self) -> Config:
        return self._config

    def follow(self) -> None:
        """Put a change in force, or report why that cannot be done and leave all as it was."""
        if self._file and self._file.has_changed(STILL_SECONDS):
            self._offer(self._file)
        version, before = self._ledger.latest_id(CommunityChanged), self._config
        if self._offered is self._accepted and version == self._version:
            return
        try:
            self._put_in_force(self._offered)
        except Refused as reason:
            self._offered, self._version = self._accepted, version
            self._refuse(reason)
        else:
            _log_changes(before, self._config)

    def _offer(self, file: ConfigFile) -> None:
        """Take the saved file as the next configuration, with the connections that are open."""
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
        self.state = "needs a restart" if kept else "ok"
        if kept:
            log.warning("a change to these keys holds only from the next start", keys=list(kept))
        if _without_connections(saved) != _without_connections(self._accepted):
            self._offered = saved

    def _refuse(self, reason: Refused) -> None:
        self.state = "refused"
        log.error(
            "the changed configuration is refused, and the one before stays in force", reason=str(reason)
        )

    def _put_in_force(self, listed: Config) -> None:
        """Complete the configuration from the ledger and record it, again if an import came between."""
        while True:
            now, last = self._clock.now(), self._ledger.latest(CommunityChanged)
            config = completed(listed, last, self._ledger, now)
            if version := record_version(config, last, self._ledger, now, "file"):
                self._config, self._accepted, self._version = config, listed, version
                return


def _without_connections(config: Config) -> str:
    return config.model_dump_json(exclude=set(CONNECTIONS))


def _log_changes(before: Config, after: Config) -> None:
    old, new = (as_listed(each.terms(), each.removed) for each in (before, after))
    found = list(differences(old, new))
    log.info("the changed configuration is in force", changes=[str(each) for each in found[:CHANGES_LOGGED]])
    for advice in after.advice():
        log.warning(advice)
