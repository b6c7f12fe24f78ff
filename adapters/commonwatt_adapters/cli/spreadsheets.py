"""`commonwatt import` and `commonwatt export` take members and tariffs from a spreadsheet and to one."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from pydantic import BaseModel, ValidationError

from commonwatt.schema import Refused
from commonwatt.words import count, some_of
from commonwatt_adapters.cli.screen import say
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.documents.problems import problems
from commonwatt_adapters.offline.community import ChangedMeanwhile, LedgerLists
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.spreadsheets.entries import SheetUpdate
from commonwatt_adapters.sources.files.spreadsheets.sheets import SheetTable
from commonwatt_adapters.sources.files.spreadsheets.subjects import MEMBERS, SheetSubject
from commonwatt_adapters.sources.files.spreadsheets.writing import sheet_rows
from commonwatt_adapters.statements.exports import inert

CHANGES_LISTED, ABSENT_LISTED = 200, 40


def import_sheets(
    path: Path, file: Path, sheets: list[SheetTable], hints: Hints, *, dry_run: bool, whole_list: bool
) -> None:
    """Store all sheets of a file or none, and say what that changes."""
    changes = None
    while changes is None:
        stored = LedgerLists(path)
        updates = {}
        for sheet in sheets:
            entries = stored.entries(sheet.subject.setting, sheet.subject.model)
            updates[sheet.subject.setting] = SheetUpdate(
                sheet, entries, stored.file.currency.code, hints, whole_list=whole_list
            )
        with suppress(ChangedMeanwhile):  # The sheets are then applied to the newer version.
            changes = _store(stored, updates, file, dry_run)
    for update in updates.values():
        for note in (*dict.fromkeys(update.notes), *_about_the_absent(update)):
            say(note)
    for change in changes[:CHANGES_LISTED]:
        say(f"{change}.")
    if more_changes := len(changes[CHANGES_LISTED:]):
        say(f"and {count(more_changes, 'more change')}")
    if not changes:
        say("The ledger has all of that already.")
    elif not dry_run:
        say(f"Stored {count(len(changes), 'change')}.")


def _store(stored: LedgerLists, updates: dict[str, SheetUpdate], file: Path, dry_run: bool) -> list[str]:
    """Store the lists and return the changes, or refuse them with the cell that each fault came from."""
    lists = {setting: update.entries for setting, update in updates.items()}
    try:
        return stored.replace(lists, f"import of {file.name}", dry_run=dry_run)
    except ValidationError as error:
        listed, more = problems(error, stored.file.terms() | stored.kept | lists, Config)
    faults = []
    for problem in listed:
        update = updates.get(str(problem.place[0])) if problem.place else None
        faults.append(
            update.located(problem) if update else f"{stored.path}, with {file}: {problem.sentence}"
        )
    absent = [note for update in updates.values() for note in _about_the_absent(update)]
    raise Refused("\n".join([*faults, *more, *absent, "Nothing was stored."]))


def _about_the_absent(update: SheetUpdate) -> Iterator[str]:
    if absent := some_of([name or "the one without a date" for name in update.absent], ABSENT_LISTED):
        advice = " To end a membership, give its last day under left." * (update.sheet.subject is MEMBERS)
        yield (
            f"Not in the sheet, and kept as they are: {absent}.{advice} To remove a mistaken one, import the "
            "whole list with --replace."
        )


def export_sheet(path: Path, subject: SheetSubject, output: TextIO) -> None:
    stored = LedgerLists(path)
    write_sheet(subject, stored.entries(subject.setting, subject.model), stored.file.currency.code, output)


def write_sheet(subject: SheetSubject, entries: Sequence[BaseModel], currency: str, output: TextIO) -> None:
    table, rows = csv.writer(output, lineterminator="\n"), sheet_rows(subject, entries, currency)
    table.writerows([_inert_lines(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _inert_lines(text: str) -> str:
    """Neutralise a text but keep its lines, as an address has several. Only the first can start a formula."""
    first, *rest = text.strip().splitlines() or [""]
    return "\n".join([inert(first), *(inert(f"_{line}")[1:] for line in rest)])
