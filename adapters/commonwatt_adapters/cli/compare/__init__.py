"""`commonwatt compare`. Each market's study is set up in a file of its own."""

import os
from collections.abc import Callable
from pathlib import Path

from commonwatt.executor import Executor
from commonwatt.schema import Refused
from commonwatt_adapters.cli.compare import coupon, directrix, dynamic_nem, shared_storage
from commonwatt_adapters.cli.compare.options import CompareOptions
from commonwatt_adapters.cli.screen import heading, print_json, print_table, say
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.studies.report import Comparison, as_html
from commonwatt_adapters.workers import workers

STUDIES: dict[str, Callable[[Config, CompareOptions, Executor], Comparison]] = {
    "coupon": coupon.compare,
    "directrix": directrix.compare,
    "dynamic_nem": dynamic_nem.compare,
    "shared_storage": shared_storage.compare,
    "sharing": directrix.compare,
}


def show_comparison(config: Config, wishes: CompareOptions, *, as_json: bool) -> None:
    _require_a_place(wishes.report)
    if config.mechanism.kind not in STUDIES:
        raise Refused(f"mechanism.kind is {config.mechanism.kind}; compare has no study of that market")
    with workers(config.workers) as executor:
        comparison = STUDIES[config.mechanism.kind](config, wishes, executor)
    wishes.report.write_text(as_html(comparison), encoding="utf-8")
    if as_json:
        print_json({**comparison.figures, "notes": comparison.sentences, "report": str(wishes.report)})
    else:
        _print(comparison, wishes.report)


def _require_a_place(report: Path) -> None:
    """Before the long work. Only a page is ever replaced, so a slip cannot cost a configuration or a file."""
    if report.suffix.lower() not in (".html", ".htm") or report.is_dir():
        raise Refused(f"--output is {report}; name a file that ends in .html")
    if not report.parent.is_dir() or not os.access(report.parent, os.W_OK):
        raise Refused(f"--output is {report}, but {report.parent} is not a folder that can be written to")


def _print(comparison: Comparison, report: Path) -> None:
    say(comparison.title)
    for sentence in comparison.sentences:
        say(sentence)
    for section in comparison.sections:
        if section.table:
            heading(section.title)
            for sentence in section.sentences:
                say(sentence)
            print_table(section.table)
    print(f"\nThe report, with plots, is in {report}")
