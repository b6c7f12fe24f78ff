"""A decoded message is parsed by its model, and pydantic's errors become a refusal for the sender to read."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from commonwatt.calendar import iso
from commonwatt.inputs.messages import Message
from commonwatt.schema import Refused

M = TypeVar("M", bound=Message)

Describe = Callable[[ValidationError, Any, type[BaseModel]], Sequence[str]]
"""A function that words the errors which a model found in some data, in a sentence for each."""


class _InvalidMessage(Refused):
    """The errors are put into words only if they are shown, as that takes far longer than finding them."""

    def __init__(self, sentences: Callable[[], Sequence[str]]) -> None:
        self._sentences = sentences

    def __str__(self) -> str:
        return "; ".join(self._sentences()[:3])


def parse(model: type[M], message: Any, describe: Describe) -> M:
    if not isinstance(message, dict):
        keys = (declared.alias or name for name, declared in model.model_fields.items())
        raise Refused(f"a JSON object with the keys {', '.join(keys)} is expected")
    try:
        return model.model_validate(message)
    except ValidationError as error:
        raise _InvalidMessage(partial(describe, error, message, model)) from None


def too_far_ahead(latest: float) -> str:
    """Return the reason for refusing a time after `latest`."""
    return f"the time is too far in the future, after {iso(latest)}; is the sender's clock right?"
