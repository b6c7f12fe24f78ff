"""Case files, for `commonwatt solve`."""

from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, create_model

from commonwatt.markets.registry import MARKETS
from commonwatt.optimisation.outcome import Limits
from commonwatt.schema import Frozen
from commonwatt.settlement.allocation import AllocationCase
from commonwatt_adapters.files.documents import read_document


def solve_case(path: Path, limits: Limits) -> tuple[Frozen, Frozen]:
    """The case, and its result."""
    document, kinds = read_document(path), (*MARKETS, "allocation")
    one_of: Any = Literal[kinds]
    heading = create_model("Case", __config__=ConfigDict(extra="ignore"), mechanism=(one_of, ...))
    kind = document.parse(heading).model_dump()["mechanism"]
    if kind == "allocation":
        table = document.parse(AllocationCase)
        return table, table.solve()
    case = document.parse(MARKETS[kind].case_type)
    return case, MARKETS[kind].plan(case, limits)
