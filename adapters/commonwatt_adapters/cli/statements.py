"""This module carries out `commonwatt statements`."""

import re
from functools import partial
from pathlib import Path

from commonwatt.calendar import Month
from commonwatt.operations.month_detail import in_detail
from commonwatt.schema import Refused
from commonwatt.words import count
from commonwatt_adapters.cli.screen import say, with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.offline.settling import open_archive
from commonwatt_adapters.statements.formats import NO_PDF, as_html, as_pdf, can_make_pdf, write_csv
from commonwatt_adapters.statements.sheet import sheet_of


def write_statements(config: Config, name: str, only: str | None, folder: Path) -> None:
    month, clock = Month.parse(name), SystemClock()
    with open_archive(config) as archive:
        progress = partial(with_progress, doing=f"Settling {month}")
        detail = in_detail(archive, month, clock.now(), progress)
    members = [detail.member(only).id] if only else list(detail.statement.members)
    folder /= str(month) if detail.closed_at else f"{month}-preview"
    folder.mkdir(parents=True, exist_ok=True)
    numbers, problems = {member: n for n, member in enumerate(detail.statement.members, start=1)}, []
    for member in with_progress(members, "Writing"):
        # The number keeps ids apart that a file system would take for the same.
        sheet, stem = sheet_of(detail, member), f"{month}-{numbers[member]:04}-{re.sub('[:@]', '_', member)}"
        (folder / f"{stem}.html").write_text(as_html(sheet), encoding="utf-8")
        try:
            if can_make_pdf():
                (folder / f"{stem}.pdf").write_bytes(as_pdf(sheet, detail.closed_at or int(clock.now())))
        except Refused as problem:
            problems.append(f"{member}: {problem}")
    if not only:
        # Spreadsheets need the mark to read it as UTF-8.
        with (folder / "bills.csv").open("w", encoding="utf-8-sig", newline="") as file:
            write_csv(detail, file)
    what = count(len(members), "statement" if detail.closed_at else "preview")
    print(f"Wrote {what}{'' if only else ' and bills.csv'} to {folder}")
    if not detail.closed_at:
        say(f"{month} is still open. For numbered bills, close it with settle --final and write them again.")
    if not can_make_pdf():
        say(f"They are HTML only. {NO_PDF}")
    if problems:
        raise Refused("\n".join(problems))
