"""Some settings point outside the configuration file: to a secret, or to a file beside it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, SecretStr

_folder = ContextVar[Path]("folder")


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    before = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(before)


def _resolve_path(path: Path) -> Path:
    return _folder.get(Path()) / path.expanduser()


def _resolve_secret(value: Any) -> Any:
    """Read a secret from the environment variable or the file that the setting names.

    No error repeats what was written, as that may be the secret itself, put in the wrong place.
    """
    match value:
        case {"env": str(name)} if len(value) == 1:
            if not os.environ.get(name):
                shown = name if re.fullmatch(r"[A-Z]+(_[A-Z0-9]+)+", name) else "that it names"
                raise ValueError(f"needs the environment variable {shown}, which is empty or not set; set it")
            return os.environ[name]
        case {"file": str(name)} if len(value) == 1:
            try:
                text = _resolve_path(Path(name)).read_text(encoding="utf-8-sig").rstrip("\r\n")
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or "it is not UTF-8"
                raise ValueError(f"names a file that cannot be read: {cause.lower()}") from None
            if not text or "\n" in text:
                raise ValueError("names a file that must hold the secret alone, on one line")
            return text
        case dict():
            raise ValueError("must be text, {env: NAME} or {file: PATH}")
    return value


Secret = Annotated[SecretStr, BeforeValidator(_resolve_secret)]
NearbyPath = Annotated[Path, AfterValidator(_resolve_path)]
