"""Each released format has a frozen reader, which turns its records into those of the next format.

Entries are never rewritten, and each says in which format it was stored. A reader works on plain JSON and
knows none of today's models, so those can change: whoever changes one teaches the newest reader the change.
"""

from collections.abc import Callable, Mapping
from typing import Any

from commonwatt_adapters.ledger.readers import format_1

Reader = Callable[[dict[str, Any]], None]

READERS: dict[int, Mapping[str, Reader]] = {1: format_1.READERS}
"""By format and kind of record. A kind that is left out is the same in the next format."""
