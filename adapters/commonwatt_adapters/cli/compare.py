"""`commonwatt compare` runs the study of the configured market, prints it and writes its report."""

import os
from functools import partial
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.cli.meter_files import recorded
from commonwatt_adapters.cli.screen import heading, print_json, print_table, say, with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.studies.inputs import CompareOptions, StudyContext
from commonwatt_adapters.studies.registry import STUDIES
from commonwatt_adapters.studies.report import Comparison, as_html
from commonwatt_adapters.workers import workers


def show_comparison(config: Config, options: CompareOptions, *, as_json: bool) -> None:
    report = options.report
    _require_writable(report)
    if config.mechanism.kind not in STUDIES:
        raise Refused(f"mechanism.kind is {config.mechanism.kind}; compare has no study of that market")
    read_file = partial(recorded, config, options.file, options.hints)
    with workers(config.workers) as executor:
        context = StudyContext(config, options, read_file, executor, with_progress)
        comparison = STUDIES[config.mechanism.kind](context)
    report.write_text(as_html(comparison), encoding="utf-8")
    if as_json:
        print_json({**comparison.figures, "notes": comparison.sentences, "report": str(report)})
    else:
        _print(comparison, report)


def _require_writable(report: Path) -> None:
    """Refuse a bad path before the long work. Only HTML is replaced, so a slip cannot cost other files."""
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
