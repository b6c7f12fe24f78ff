"""This module carries out `commonwatt backup`, `restore` and `move-ledger`."""

import shlex
from pathlib import Path
from time import monotonic, sleep

from commonwatt.operations.records import CommunityChanged, MonthClosed, PlanPublished, ReadingsStored
from commonwatt.schema import Refused
from commonwatt.words import count, some_of
from commonwatt_adapters.cli.screen import print_table, say
from commonwatt_adapters.configuration.config import Config, read_config
from commonwatt_adapters.configuration.ledger import LedgerServer
from commonwatt_adapters.ledger import moving
from commonwatt_adapters.ledger.backup import back_up, unpack_backup
from commonwatt_adapters.ledger.restore import (
    PENDING_BACKUP,
    RESULT_FILE,
    RestoreResult,
    apply_pending_restore,
)
from commonwatt_adapters.ledger.service_lock import ServiceRunning, service_lock
from commonwatt_adapters.offline.community import load_community

HANDOVER_SECONDS = 600


def write_backup(path: Path, file: Path) -> None:
    config = read_config(path)
    back_up(config.ledger_place, file, config.community.id)
    say(f"Wrote and checked {file} ({file.stat().st_size / 1e6:.1f} MB).")
    say(f"It holds every member's readings. Keep it private and on another disk, with a copy of {path}.")


def move_to_postgres(path: Path) -> None:
    config = read_config(path)
    if not isinstance(server := config.ledger_place, LedgerServer):
        raise Refused(f"{path} names no PostgreSQL database to move the ledger to; set ledger.url")
    try:
        with service_lock(config.data_dir):
            counts, kept = moving.move_to_server(config.ledger_path, server)
    except ServiceRunning:
        raise Refused(f"a service is running on {config.data_dir}; stop it, and move then") from None
    print(f"Moved the ledger to {server}, and read it back.")
    print_table([[name, count(rows, "row")] for name, rows in counts.items()])
    print(f"The file is no longer used, and is kept as {shlex.quote(str(kept))}")


def restore_backup(path: Path, file: Path) -> None:
    config = read_config(path)
    if isinstance(server := config.ledger_place, LedgerServer):
        outcome = moving.restore_on_server(file, server, config.community.id)
    else:
        outcome = _restore_file(config, file)
    say(f"Restored {file}.")
    if outcome.aside:
        was = "damaged ledger" if outcome.was_damaged else "ledger"
        print(f"The {was} that was there is kept as {shlex.quote(str(outcome.aside))}")
    _report_losses(config, outcome)
    try:
        load_community(path, with_removed=False)
    except Refused as reason:
        say(f"Warning: {reason}")
        say("The service cannot run like this. Import the members or mend the file, and then start it.")


def _restore_file(config: Config, file: Path) -> RestoreResult:
    pending = config.data_dir / PENDING_BACKUP
    if pending.exists():
        raise Refused(f"another restore is under way; wait for it, or delete {pending} to call it off")
    try:
        with service_lock(config.data_dir):
            unpack_backup(file, pending, config.community.id)
            apply_pending_restore(config.ledger_path)
    except ServiceRunning:
        unpack_backup(file, pending, config.community.id)
        say("The backup is sound. Waiting for the service to start again on it.")
        _await_service(pending)
    outcome = RestoreResult.model_validate_json(pending.with_name(RESULT_FILE).read_bytes())
    if outcome.failure:
        advice = "let other commands end, see that the disk has room, and try again"
        raise Refused(f"{file} was not restored: {outcome.failure}; {advice}")
    return outcome


def _await_service(pending: Path) -> None:
    deadline = monotonic() + HANDOVER_SECONDS
    while pending.exists():
        if monotonic() > deadline:
            raise Refused(
                "the service has not taken the backup yet; see its log, and start it if it has stopped"
            )
        sleep(0.1)


def _report_losses(config: Config, outcome: RestoreResult) -> None:
    def dates(kind: str, form: str) -> list[str]:
        return sorted({f"{config.calendar.day_at(at).date:{form}}" for at in outcome.undone.get(kind, [])})

    if days := dates(ReadingsStored.kind, "%F"):
        say(
            f"The backup lacks readings that came later, from {days[0]} on. Have them sent or imported again."
        )
    if days := dates(PlanPublished.kind, "%F"):
        say(
            f"It lacks the prices published for {some_of(days)}. Today and tomorrow are planned again, and "
            "may get other prices; earlier days are billed with no coupons or programme."
        )
    if months := dates(MonthClosed.kind, "%Y-%m"):
        say(
            f"Open again: {some_of(months)}. The new statements may differ from those that members were sent."
        )
    if config.lacking and (days := dates(CommunityChanged.kind, "%F")):
        say(
            f"The community was changed on {some_of(days)}, and the members and tariffs that the ledger "
            "keeps are now the backup's. Import any later sheets again."
        )
    if not outcome.kept_access:
        say("Tokens and MQTT logins are the backup's, so revoke again any that were revoked since.")
