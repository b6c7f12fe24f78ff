"""This is the program's entry point, where every error becomes a sentence."""

import os
import signal
import sys

from commonwatt_adapters.cli.app import app
from commonwatt_adapters.host.garbage import collect_rarely


def main() -> None:
    collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # So that scratch files go too.
    try:
        app(prog_name="commonwatt")
    except Exception as error:
        if os.environ.get("COMMONWATT_TRACEBACK"):
            raise
        sys.exit(_error_message(error))


def _error_message(error: Exception) -> str:
    from sqlalchemy.exc import DatabaseError

    from commonwatt.schema import Refused
    from commonwatt.solver.outcome import PlanFailed
    from commonwatt_adapters.ledger.errors import Superseded, Unreachable

    if isinstance(error, Refused | Superseded | Unreachable):
        return str(error)
    if isinstance(error, PlanFailed):
        return f"there is no plan: {error}"
    if isinstance(error, DatabaseError):
        return f"the ledger cannot be used, and was left as it was: {error.orig}"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror.lower()}" if error.filename else error.strerror.lower()
    return f"a fault in Commonwatt: {error!r:.300}; set COMMONWATT_TRACEBACK=1 to see where"
