"""Structured logs on standard error: coloured on a terminal, JSON anywhere else."""

import logging
import sys
from typing import Any

import structlog


def configure_logs(level: int) -> None:
    terminal = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    render: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer(default=str)]
    stamp: list[Any] = [structlog.processors.add_log_level, structlog.processors.TimeStamper("iso")]
    structlog.configure(
        processors=stamp + ([terminal] if sys.stderr.isatty() else render),
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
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
