"""Python's garbage collector is set for a program that makes many small objects and few cycles."""

import gc

# The collector would otherwise walk the imported modules, and each batch of messages or bills, many times.
# Full collections come about as often as by Python's own (700, 10, 10).
COLLECT_AFTER = 30_000, 1, 1


def collect_rarely() -> None:
    gc.set_threshold(*COLLECT_AFTER)
