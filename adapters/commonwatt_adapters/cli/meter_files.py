"""This module reads a meter file for `import`, `replay` and `compare`."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from commonwatt.metering.readings import Readings
from commonwatt.words import some_of
from commonwatt_adapters.cli.inputs import require_member
from commonwatt_adapters.cli.screen import with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.sources.files.history import by_meter, known_names, meters_of, require_storable
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.reader import MeterFile, read_meter_file
from commonwatt_adapters.sources.files.meters.series import is_absurd


def meter_file(config: Config, file: Path, hints: Hints) -> MeterFile:
    if hints.member is not None:
        require_member(hints.member, known_names(config))
    meters, reading = meters_of(config, hints.member), partial(with_progress, doing="Reading")
    return read_meter_file(file, config.calendar.zone, hints, meters=meters, progress=reading)


def recorded(config: Config, file: Path, hints: Hints) -> Recorded:
    read, known = meter_file(config, file, hints), known_names(config)
    if not read.plain:
        print(*read.notes, sep="\n", file=sys.stderr)
    if strangers := [history.name for history in read.histories if history.name not in known]:
        print(f"Left out, as the configuration does not list them: {some_of(strangers)}", file=sys.stderr)
    listed = [history for history in read.histories if history.name in known]
    require_storable(listed, config, file, SystemClock().now())
    if absurd := [str(line) for history in listed for line in history.absurd_lines]:
        print(f"Left out, as not plausible: line {some_of(absurd)}", file=sys.stderr)
    return Recorded(config, {meter: _plausible(some) for meter, some in by_meter(listed, config).items()})


def _plausible(some: Readings) -> Readings:
    kept: Readings = some[~is_absurd(np.maximum(some["import_mwh"], some["export_mwh"]), some["seconds"])]
    return kept
