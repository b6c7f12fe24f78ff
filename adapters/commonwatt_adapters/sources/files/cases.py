"""This module reads and solves the case files of `commonwatt solve`."""

from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, create_model

from commonwatt.markets.registry import MARKETS, planning_market
from commonwatt.schema import Frozen
from commonwatt.settlement.allocation import AllocationCase
from commonwatt.solver.outcome import Limits
from commonwatt_adapters.documents.document import Document, read_document
from commonwatt_adapters.documents.text import read_text
from commonwatt_adapters.sources.files.systems.matpower import Susceptance, is_matpower, read_matpower
from commonwatt_adapters.sources.files.systems.megawatts import Converted
from commonwatt_adapters.sources.files.systems.pglib_uc import is_pglib_uc, read_pglib_uc


def read_case(path: Path, susceptance: Susceptance = "series", outages: bool = False) -> Converted | Frozen:
    """Read a PGLib-UC or MATPOWER file, which is told by its content, or else a case of our own."""
    if path.is_file():  # A pipe can be read only once.
        text = read_text(path)
        if is_matpower(text) or (path.suffix == ".m" and text.lstrip().startswith("%")):
            return read_matpower(path, text, susceptance, outages)
    document = read_document(path)
    return read_pglib_uc(document) if is_pglib_uc(document) else _own_case(document)


def solve_case(case: Converted | Frozen, limits: Limits) -> Frozen:
    if isinstance(case, Converted):
        plan = planning_market("coupon").plan(case.case, limits)
        case.confirm(plan)
        result: Frozen = plan.model_copy(update={"notes": (*case.notes, *plan.notes)})
    elif isinstance(case, AllocationCase):
        result = case.solve()
    else:
        result = planning_market(dict(case)["mechanism"]).plan(case, limits)
    return result


def _own_case(document: Document) -> Frozen:
    one_of: Any = Literal[(*MARKETS, "allocation")]
    heading = create_model("Case", __config__=ConfigDict(extra="ignore"), mechanism=(one_of, ...))
    kind = document.parse(heading).model_dump()["mechanism"]
    case: Frozen = document.parse(AllocationCase if kind == "allocation" else planning_market(kind).case_type)
    return case
