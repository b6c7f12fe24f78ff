"""A sheet is set as HTML or as PDF, and a month's bills are written as CSV."""

import csv
import json
import threading
from dataclasses import asdict
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

from commonwatt.money import Currency
from commonwatt.operations.month_detail import Detail
from commonwatt.schema import Refused
from commonwatt_adapters.documents.templates import templates
from commonwatt_adapters.statements.exports import inert
from commonwatt_adapters.statements.sheet import Sheet

NO_PDF = "PDF needs the pdf extra: pip install 'commonwatt[pdf]'"

_one_at_a_time = threading.Lock()


def as_html(sheet: Sheet) -> str:
    return templates("commonwatt_adapters.statements").get_template("statement.html").render(asdict(sheet))


def can_make_pdf() -> bool:
    return find_spec("typst") is not None


def as_pdf(sheet: Sheet, made_at: int) -> bytes:
    """PDF/A is made to last, and refuses a letter that no font has, where a plain PDF would show a box."""
    if not can_make_pdf():
        raise Refused(NO_PDF)
    from typst import TypstError

    given = {"sheet": json.dumps(asdict(sheet))}
    try:
        with _one_at_a_time:
            return bytes(_compiler().compile(sys_inputs=given, pdf_standards="a-2b", timestamp=made_at))
    except TypstError as error:
        advice = "; install a font for that script, such as Noto" if "font" in error.message else ""
        raise Refused(f"the PDF cannot be made: {error.message}{advice}") from None


def write_csv(detail: Detail, output: TextIO) -> None:
    statement, table = detail.statement, csv.writer(output)
    text, energy = Currency(statement.currency).text, ("import_kwh", "export_kwh", "estimated_kwh")
    lines = list(dict.fromkeys(line for bill in statement.members.values() for line in bill.lines))
    table.writerow(["number", "month", "member", "name", *energy, *lines, "total", "currency"])
    for member, bill in statement.members.items():
        who = bill.number, statement.month, member, inert(detail.member(member).name or "")
        kwh = (f"{bill.figures.get(name, 0.0):.3f}" for name in energy)
        amounts = (text(bill.lines.get(line, 0)) for line in lines)
        table.writerow([*who, *kwh, *amounts, text(bill.total), statement.currency])


@cache
def _compiler() -> Any:
    """Finding the fonts takes longer than setting a statement."""
    from typst import Compiler

    return Compiler(Path(__file__).with_name("statement.typ"))
