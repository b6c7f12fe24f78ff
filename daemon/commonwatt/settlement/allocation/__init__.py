"""These rules divide a shared cost among the players who caused it."""

from commonwatt.settlement.allocation.case import AllocationCase, AllocationResult
from commonwatt.settlement.allocation.flexible import FlexibleGame
from commonwatt.settlement.allocation.game import Game
from commonwatt.settlement.allocation.netting import NettingGame
from commonwatt.settlement.allocation.rules import BUDGET, Shares, allocate, questions_of
from commonwatt.settlement.allocation.steering import Solved, Walk
from commonwatt.settlement.allocation.table import TableGame

__all__ = [
    "BUDGET",
    "AllocationCase",
    "AllocationResult",
    "FlexibleGame",
    "Game",
    "NettingGame",
    "Shares",
    "Solved",
    "TableGame",
    "Walk",
    "allocate",
    "questions_of",
]
