"""This module carries out `commonwatt solve`."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from commonwatt.optimisation.case import SlotCase
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.schema import Frozen, Refused
from commonwatt.solver.outcome import Limits, Outcome
from commonwatt.words import figure, in_words, label
from commonwatt_adapters.cli.screen import print_json, print_table, say
from commonwatt_adapters.cli.system_summary import print_network, print_system
from commonwatt_adapters.sources.files.cases import read_case, solve_case
from commonwatt_adapters.sources.files.systems.matpower import ConvertedNetwork, Susceptance
from commonwatt_adapters.sources.files.systems.megawatts import Converted

SERIES_SHOWN = 10
SENTENCES_SHOWN = 20
SYSTEM_FIGURES = ("objective", "bound", "gap")
STATUS_MEANINGS = {
    "optimal": "proven best, within the gap",
    "feasible": "it keeps every limit, but is not proven best",
    "degraded": "it could not keep every limit, or is a fallback",
}


def show_solution(
    path: Path,
    gap: float | None,
    seconds: float | None,
    *,
    as_json: bool,
    susceptance: Susceptance | None,
    outages: bool,
) -> None:
    limits = _limits(gap, seconds)
    case = read_case(path, susceptance or "series", outages)
    if (susceptance or outages) and not isinstance(case, ConvertedNetwork):
        print(f"{path} is no MATPOWER file, so --outages and --susceptance change nothing", file=sys.stderr)
    result = solve_case(case, limits)
    fields = result.model_dump(mode="json", by_alias=True)
    if as_json:
        print_json(fields)
        return
    _print_outcome(result, fields, SYSTEM_FIGURES if isinstance(case, Converted) else fields)
    print()
    if isinstance(case, Converted) and isinstance(result, CommitmentPlan):
        print_system(case.case, result)
    elif isinstance(case, SlotCase):
        _print_slots(case, dict(_series(fields, case.slots)))
        if isinstance(case, CommitmentCase) and case.network and (flows := dict(result)["network"]):
            print()
            print_network(case.network, flows)
    else:
        rows = [
            [name, figure(v, 4), figure(fields["cost_alone"][name], 4)]
            for name, v in fields["shares"].items()
        ]
        print_table([["Player", "Share", "Alone"], *rows])


def _print_outcome(result: Frozen, fields: Mapping[str, Any], figures: Iterable[str]) -> None:
    say(f"The result is {fields['status']}: {STATUS_MEANINGS[fields['status']]}.")
    if numbers := [[label(name), f"{fields[name]:.10g}"] for name in figures if type(fields[name]) is float]:
        print_table(numbers)
    if isinstance(result, Outcome):
        for sentences in (result.shortfalls, result.notes):
            for sentence in sentences[:SENTENCES_SHOWN]:
                say(str(sentence))
            if len(sentences) > SENTENCES_SHOWN:
                say(f"--json has {len(sentences) - SENTENCES_SHOWN:,} more like these.")


def _limits(gap: float | None, seconds: float | None) -> Limits:
    given = {"gap": gap, "time_limit_seconds": seconds}
    try:
        return Limits.model_validate({name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        if error.errors()[0]["loc"][0] == "gap":
            raise Refused(f"--gap is {gap:g}; it is a fraction from 0 to 1, so 0.01 is 1 %") from None
        raise Refused(f"--time-limit is {seconds:g}; it is a number of seconds, above 0") from None


def _series(fields: Mapping[str, Any], slots: int) -> Iterator[tuple[str, list[float]]]:
    """Yield the community's own series, then each asset's, but none that is all zero."""
    own = [(in_words(name), value) for name, value in fields.items()]
    by_id = [item for value in fields.values() if isinstance(value, dict) for item in value.items()]
    for name, value in (*own, *by_id):
        if isinstance(value, list) and len(value) == slots and type(value[0]) is float and any(value):
            yield name, value


def _print_slots(case: SlotCase, series: Mapping[str, list[float]]) -> None:
    shown = dict(list(series.items())[:SERIES_SHOWN])
    digits = [1 if max(map(abs, values)) >= 100 else 3 for values in shown.values()]
    rows = [["Start", *shown]]
    for slot, values in enumerate(zip(*shown.values(), strict=True)):
        hour, minute = divmod(slot * case.slot_minutes, 60)
        rows.append([f"{hour:02}:{minute:02}", *map(figure, values, digits)])
    print_table(rows)
    more = f" --json has {len(series) - len(shown)} more series." if len(series) > len(shown) else ""
    say(f"The columns named by an id are in kW.{more}")
