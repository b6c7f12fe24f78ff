"""What several commands read: the configuration with its flags, and a meter file to run over."""

import sys
from functools import partial
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.cli.screen import some_of, with_progress
from commonwatt_adapters.clocks import SystemClock
from commonwatt_adapters.config import Config, load_config
from commonwatt_adapters.files.history import by_meter, meters_by_name
from commonwatt_adapters.files.meter_file import read_meter_file
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.workers import check_where


def configured(path: Path, workers: str | None) -> Config:
    try:
        where = check_where(workers)
    except ValueError as reason:
        raise Refused(f"--workers {reason}") from None
    config = load_config(path)
    return config.model_copy(update={"workers": where}) if where else config


def recorded(config: Config, file: Path, stamps: str, minutes: int | None) -> Recorded:
    reading, known = partial(with_progress, doing="Reading"), meters_by_name(config)
    histories = read_meter_file(file, config.calendar.zone, stamps=stamps, minutes=minutes, progress=reading)
    if strangers := [history.name for history in histories if history.name not in known]:
        print(f"Left out, as the configuration does not list them: {some_of(strangers)}", file=sys.stderr)
    listed = (history for history in histories if history.name in known)
    return Recorded(config, by_meter(listed, config, file, SystemClock().now()))
