"""A part of split ingest is a process that only stores the readings of its own meters."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import structlog
from sqlalchemy.exc import OperationalError

from commonwatt.in_force import fixed
from commonwatt.operations.ports import Clock
from commonwatt.operations.records import CommunityChanged
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.ledger.errors import Unreachable
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline.community import completed
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.shards import MeterList, Shard, shards

log = structlog.get_logger()

TICK_SECONDS, REPORT_SECONDS = 0.5, 60


def part_named(text: str, config: Config) -> int:
    parts, said = config.mqtt.ingest_parts, re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text)
    if parts == 1:
        raise Refused("--ingest needs mqtt.ingest_parts; set that to the number of ingest processes")
    if not said or int(said[2]) != parts or not 1 <= int(said[1]) <= parts:
        choice = f"write one of 1/{parts} to {parts}/{parts}"
        raise Refused(f"--ingest is {text!r}, and mqtt.ingest_parts is {parts}; {choice}")
    return int(said[1])


@contextmanager
def ingesting(config: Config, part: int, clock: Clock) -> Iterator[tuple[Intake, list[Shard], MeterList]]:
    """Yield a running part. It makes no secret of its own, as the service would never see that one."""
    if config.mqtt.logins and not (secret := config.data_dir / "session").exists():
        raise Refused(f"{secret} is missing; start the service first, and copy that file to any other host")
    with ExitStack() as stack:
        ledger = stack.enter_context(SqlLedger(config.ledger_place, clock))
        meter_list = MeterList(ledger)
        config = completed(config, ledger.latest(CommunityChanged), ledger, clock.now())
        intake = Intake(fixed(config), ledger, process=f"part {part}", more_meters=meter_list.meters)
        ours = shards(config, part, config.mqtt.ingest_parts, meter_list, intake, clock)
        yield intake, [stack.enter_context(shard) for shard in ours], meter_list


def ingest_until(stop: threading.Event, config: Config, part: str, clock: Clock) -> None:
    while not stop.is_set():
        _until_the_meters_change(stop, config, part, clock)
    log.info("stopped")


def _until_the_meters_change(stop: threading.Event, config: Config, part: str, clock: Clock) -> None:
    """The broker keeps the sessions' messages while they begin again."""
    with ingesting(config, part_named(part, config), clock) as (intake, ours, meter_list):
        log.info("started", community=config.community.id, part=part)
        reported, reported_at = "", 0.0
        while not stop.wait(TICK_SECONDS):
            for shard in ours:
                shard.inbox.storer.wake()
            if (state := _state(ours)) != reported or time.monotonic() > reported_at + REPORT_SECONDS:
                rejected = intake.rejected + intake.mutes.dropped
                log.info(state, part=part, messages_stored=intake.stored, messages_rejected=rejected)
                reported, reported_at = state, time.monotonic()
            with suppress(Unreachable, OperationalError):  # The storers report that, and try again.
                if meter_list.is_stale:
                    log.info("the service has listed other meters", part=part)
                    return


def _state(ours: list[Shard]) -> str:
    if not all(shard.is_subscribed for shard in ours):
        return "connecting"
    is_held = any(shard.inbox.is_held for shard in ours)
    return "waiting for the service and the other parts to start" if is_held else "storing"
