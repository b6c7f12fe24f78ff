"""The docstring under a model's field is its description, for the reference and for spreadsheets.

pydantic can read these too, but does so for every class as it is defined, which slows every start by a fifth.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def description_of(model: type[BaseModel], field: str) -> str:
    """Return the field's docstring in the class that last declared it, or nothing if it has none."""
    declaring = next(
        (each for each in model.__mro__ if field in vars(each).get("__annotations__", ())), model
    )
    return _docstrings_in(declaring.__module__).get((declaring.__name__, field), "")


@cache
def _docstrings_in(module: str) -> dict[tuple[str, str], str]:
    found = {}
    for node in ast.walk(ast.parse(inspect.getsource(sys.modules[module]))):
        if isinstance(node, ast.ClassDef):
            for pair in pairwise(node.body):
                match pair:
                    case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(
                        value=ast.Constant(value=str(text))
                    ):
                        found[node.name, name] = inspect.cleandoc(text)
    return found
