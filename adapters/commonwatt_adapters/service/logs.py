"""Structured logs go to standard error, coloured on a terminal and as JSON anywhere else."""

import logging
import sys
from contextlib import suppress
from typing import Any

import structlog

from commonwatt_adapters.ledger.errors import Superseded, Unreachable


def _without_needless_traceback(_: Any, __: str, event: Any) -> Any:
    """Log a lost ledger by its cause, since a traceback would not say why it was lost."""
    if event.get("exc_info") is True and isinstance(error := sys.exception(), Superseded | Unreachable):
        return event | {"exc_info": False, "cause": str(error)}
    return event


class _BestEffortLogger(structlog.WriteLogger):
    """This logger drops a line on a full disk. An exception would end the thread that reports it."""

    def msg(self, message: str) -> None:
        with suppress(OSError):
            super().msg(message)

    debug = info = warning = error = critical = exception = msg


def configure_logs(level: int) -> None:
    terminal = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    render: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer(default=str)]
    stamp: list[Any] = [structlog.processors.add_log_level, structlog.processors.TimeStamper("iso")]
    structlog.configure(
        processors=[*stamp, _without_needless_traceback, *([terminal] if sys.stderr.isatty() else render)],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _BestEffortLogger(sys.stderr),
    )
    libraries = logging.StreamHandler()
    libraries.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=stamp,
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                *([terminal] if sys.stderr.isatty() else render),
            ],
        )
    )
    logging.basicConfig(level=logging.ERROR, handlers=[libraries], force=True)


def log_via_stdlib() -> None:
    """Send events to `logging` when we run in another program, unless that has set structlog up.

    By default, structlog would print every event on standard output.
    """
    if not structlog.is_configured():
        structlog.configure(
            processors=[structlog.processors.format_exc_info, structlog.processors.LogfmtRenderer()],
            logger_factory=structlog.stdlib.LoggerFactory(),
        )
