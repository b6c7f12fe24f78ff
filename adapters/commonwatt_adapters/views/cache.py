"""Pages are asked for far more often than the ledger changes, so what they show is cached by version."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass
class _CachedValue:
    lock: threading.Lock = field(default_factory=threading.Lock)
    version: object = field(default_factory=object)
    value: Any = None


class VersionedCache:
    """This cache keeps the most recently used values. Threads that ask for one key share one computation."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._values: dict[Hashable, _CachedValue] = {}

    def get(self, key: Hashable, version: object, compute: Callable[[], T]) -> T:
        """Return the key's value, and compute it if there is none of this version."""
        with self._lock:
            cached = self._values[key] = self._values.pop(key, _CachedValue())
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
        with cached.lock:
            if cached.version != version:
                cached.value, cached.version = compute(), version
            value: T = cached.value
            return value
