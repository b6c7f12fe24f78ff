"""Files with members' data or secrets are written atomically, and by default for their owner alone."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkstemp


@contextmanager
def replacing(path: Path, mode: int = 0o600) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` once it is complete and on the disk."""
    handle, name = mkstemp(dir=path.parent, prefix=f".{path.name}.")
    scratch = Path(name)
    try:
        yield scratch
        os.fsync(handle)
        scratch.chmod(mode)
        scratch.replace(path)
    finally:
        os.close(handle)
        scratch.unlink(missing_ok=True)


def write_private(path: Path, text: str, mode: int = 0o600) -> None:
    with replacing(path, mode) as scratch:
        scratch.write_text(text, encoding="utf-8")
