"""These functions return what the commands of the same name print with `--json`."""

import warnings
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from commonwatt.calendar import Month
from commonwatt.schema import Frozen, Refused
from commonwatt.solver.outcome import Limits, PlanFailed
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.offline.settling import bills_of
from commonwatt_adapters.service.logs import log_via_stdlib
from commonwatt_adapters.sources.files.cases import read_case, solve_case
from commonwatt_adapters.sources.files.systems.megawatts import Converted
from commonwatt_adapters.statements.as_json import statement_json

__all__ = ["Case", "PlanFailed", "Refused", "load_case", "settle", "solve"]


@dataclass(frozen=True, repr=False)
class Case:
    """A case is what `load_case` returns and `solve` takes."""

    _read: Converted | Frozen


def load_case(path: str | PathLike[str]) -> Case:
    """Read a case file, a PGLib-UC `.json` or a MATPOWER `.m`, or raise `Refused` with line and cause."""
    return Case(read_case(Path(path)))


def solve(case: Case, *, gap: float = 0.0001, time_limit_seconds: float = 120.0) -> dict[str, Any]:
    """Return a plan within `gap` of the best, or the best at the time limit, or raise `PlanFailed`."""
    log_via_stdlib()
    try:
        limits = Limits(gap=gap, time_limit_seconds=time_limit_seconds)
    except ValidationError:
        raise Refused("gap is a fraction from 0 to 1, and time_limit_seconds is above 0") from None
    return solve_case(case._read, limits).model_dump(mode="json", by_alias=True)


def settle(config: str | PathLike[str], month: str, *, final: bool = False) -> dict[str, Any]:
    """Preview a month such as `2025-04`, or close it with `final`. Raise `Refused` if it has no bills."""
    log_via_stdlib()
    # A worker process would import the caller's script, and so run it again.
    settings = load_config(Path(config)).model_copy(update={"workers": 1})
    return statement_json(*bills_of(settings, Month.parse(month), warnings.warn, final=final))
