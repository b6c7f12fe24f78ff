"""The rules by which readings become bills have versions.

A closed month records its version, and is verified and corrected under that one for good. So a change that
can move a bill needs a new version once the last is released, and the code of the older ones stays.
"""

from enum import IntEnum


class Rules(IntEnum):
    FIRST = 1
    """The rules of ledger format 1."""
    ACCOUNTABLE = 2
    """Nobody pays for a neighbour's idle asset or bid, and a meter's leap is judged by its own history."""


CURRENT_RULES = max(Rules)
