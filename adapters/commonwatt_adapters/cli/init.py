"""This module carries out `commonwatt init`."""

import shlex
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import example


def write_example(path: Path, mechanism: str) -> None:
    text = example(mechanism).encode()
    path = path / "commonwatt.yaml" if path.is_dir() else path
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(text)
    except FileExistsError:
        raise Refused(f"{path} exists already, and was left as it is; name another file") from None
    print(f"Wrote {path}. Put in your own members and tariff, then:")
    for step in ("check {}", "token {} --operator", "run {}"):
        print("  commonwatt", step.format(shlex.quote(str(path))))
