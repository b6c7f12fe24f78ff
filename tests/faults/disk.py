"""A folder whose disk can be filled: a small tmpfs if one may be mounted, or else a limit on file size."""

import resource
import sqlite3
import subprocess
from contextlib import closing, contextmanager, suppress


class Disk:
    def __init__(self, folder, may_mount):
        folder.mkdir()
        self.folder, self.is_mounted = folder, False
        if may_mount:
            mount = ["mount", "-t", "tmpfs", "-o", "size=384m", "tmpfs", folder]
            self.is_mounted = subprocess.run(mount, capture_output=True).returncode == 0

    def close(self):
        if self.is_mounted:
            subprocess.run(["umount", "--lazy", self.folder], check=True)

    @contextmanager
    def full(self, pid):
        if self.is_mounted:
            self._fill()
            yield
            (self.folder / "ballast").unlink()
        else:
            before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
            yield
            resource.prlimit(pid, resource.RLIMIT_FSIZE, before)

    def _fill(self):
        # SQLite would go on for a long time in the room that its write-ahead log already has.
        for ledger in self.folder.glob("*/ledger.sqlite"):
            with closing(sqlite3.connect(ledger, timeout=60)) as connection:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with (self.folder / "ballast").open("wb", buffering=0) as ballast, suppress(OSError):
            while True:
                ballast.write(bytes(2**20))
