"""Tables map very many ids to values. They are stored packed, and unpacked when they are first read.

So a record about 110,000 members costs next to nothing to a reader that wants only its other fields. The
packed forms are a part of the ledger's format.
"""

import json
import zlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import (
    BeforeValidator,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    WrapSerializer,
    WrapValidator,
)

from commonwatt.schema import Floats, Series

V = TypeVar("V")

# In JSON, this key holds a table's index among the packed tables. No id can be spelled so.
PLACE = "$table"

MILLIONTHS = 1e6


class Table(Mapping[str, V]):
    """A table is packed as a JSON header, which has the `ids`, followed by an array of numbers."""

    def __init__(self, ids: Sequence[str], numbers: Floats | None = None, **head: Any) -> None:
        self.ids, self._head = tuple(ids), head
        self.numbers = np.empty(0) if numbers is None else numbers

    @classmethod
    def of(cls, entries: Mapping[str, V]) -> Self:
        return entries if isinstance(entries, cls) else cls._made(entries)

    @classmethod
    @abstractmethod
    def _made(cls, entries: Mapping[str, V]) -> Self: ...

    @classmethod
    def unopened(cls, packed: bytes) -> Self:
        """Return a table that unpacks these bytes only when it is read."""
        table = cls.__new__(cls)
        table.packed = packed
        return table

    @cached_property
    def packed(self) -> bytes:
        layout, planes = _to_byte_planes(self.numbers)
        head = json.dumps({**self._head, **layout, "ids": self.ids}, separators=(",", ":"))
        head_bytes = zlib.compress(head.encode(), 3)
        return b"".join([len(head_bytes).to_bytes(4, "little"), head_bytes, planes])

    @cached_property
    def _head(self) -> dict[str, Any]:
        head: dict[str, Any] = json.loads(zlib.decompress(self.packed[4 : self._planes_offset]))
        return head | {"ids": _shared_index(tuple(head["ids"]))[0]}

    @property
    def _planes_offset(self) -> int:
        return 4 + int.from_bytes(self.packed[:4], "little")

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(self._head["ids"])

    @cached_property
    def numbers(self) -> Floats:
        return _from_byte_planes(self._head, memoryview(self.packed)[self._planes_offset :])

    @cached_property
    def places(self) -> dict[str, int]:
        return _shared_index(self.ids)[1]

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, name: object) -> bool:
        return name in self.places

    def __or__(self, other: Mapping[str, V]) -> dict[str, V]:
        return {**self, **other}

    def __repr__(self) -> str:
        return repr(dict(self))


class NumberTable(Table[float]):
    @classmethod
    def _made(cls, entries: Mapping[str, float]) -> Self:
        return cls(list(entries), np.array(list(entries.values()), np.float64))

    def __getitem__(self, name: str) -> float:
        return float(self.numbers[self.places[name]])


class SeriesTable(Table[Floats]):
    """This table holds a series for each id, and all are of one length."""

    @classmethod
    def _made(cls, entries: Mapping[str, Floats]) -> Self:
        return cls(
            list(entries), stacked(entries, list(entries), max(map(np.size, entries.values()), default=0))
        )

    def __getitem__(self, name: str) -> Floats:
        row: Floats = self.numbers[self.places[name]]
        return row

    def rounded(self) -> "SeriesTable":
        """Round to millionths, which pack into a third of the space."""
        return SeriesTable(self.ids, self.numbers.round(6))

    def followed_by(self, more: Mapping[str, Floats]) -> "SeriesTable":
        if not more:
            return self
        added = stacked(more, list(more), self.numbers.shape[1])
        return SeriesTable([*self.ids, *more], np.vstack([self.numbers, added]))


class AmountTable(Table[dict[str, float]]):
    """This table holds named numbers for each id. NaN marks a number that an id does not have."""

    @classmethod
    def _made(cls, entries: Mapping[str, dict[str, float]]) -> Self:
        names = list({name: None for amounts in entries.values() for name in amounts})
        rows = [[amounts.get(name, np.nan) for name in names] for amounts in entries.values()]
        return cls(list(entries), np.array(rows, np.float64).reshape(len(rows), len(names)), names=names)

    @property
    def names(self) -> list[str]:
        return list(self._head["names"])

    def __getitem__(self, name: str) -> dict[str, float]:
        row = self.numbers[self.places[name]].tolist()
        return {key: value for key, value in zip(self._head["names"], row, strict=True) if value == value}

    def __add__(self, other: "AmountTable") -> "AmountTable":
        ids = self.ids if self.ids == other.ids else tuple(self.places | other.places)
        names = list(dict.fromkeys([*self.names, *other.names]))
        ours, theirs = self._reindexed(ids, names), other._reindexed(ids, names)
        sums = np.where(np.isnan(ours), theirs, np.where(np.isnan(theirs), ours, ours + theirs))
        return AmountTable(ids, sums, names=names)

    def without(self, name: str) -> "AmountTable":
        if name not in self.names:
            return self
        numbers = np.delete(self.numbers, self.names.index(name), axis=1)
        return AmountTable(self.ids, numbers, names=[other for other in self.names if other != name])

    def in_order(self) -> "AmountTable":
        ids = tuple(sorted(self.ids))
        return AmountTable(ids, self._reindexed(ids, self.names), names=self.names)

    def _reindexed(self, ids: tuple[str, ...], names: list[str]) -> Floats:
        wide = np.full((len(ids), len(names)), np.nan)
        wide[:, [names.index(name) for name in self.names]] = _rows_for(self, ids)
        return wide


class JsonTable(Table[Any]):
    """This table holds any JSON value for each id."""

    @classmethod
    def _made(cls, entries: Mapping[str, Any]) -> Self:
        return cls(list(entries), values=list(entries.values()))

    def __getitem__(self, name: str) -> Any:
        return self._head["values"][self.places[name]]


def stacked(series: Mapping[str, Floats], ids: Sequence[str], slots: int) -> Floats:
    """Return a new array with a row for each of `ids`. The row of an id with no series is NaN."""
    if isinstance(series, SeriesTable) and series:
        return _rows_for(series, tuple(ids))
    rows = np.full((len(ids), slots), np.nan)
    for row, name in enumerate(ids if series else ()):
        if name in series:
            rows[row] = series[name]
    return rows


@lru_cache(maxsize=8)
def _shared_index(ids: tuple[str, ...]) -> tuple[tuple[str, ...], dict[str, int]]:
    """Return the ids and each one's position, as one copy for all tables with the same ids.

    Most tables have the same ids, which take more memory than a day's account.
    """
    return ids, dict(zip(ids, range(len(ids)), strict=True))


def _rows_for(table: Table[Any], ids: tuple[str, ...]) -> Floats:
    if ids == table.ids:
        return table.numbers.copy()
    places = np.array([table.places.get(name, -1) for name in ids], np.int64)
    rows = table.numbers[places] if table else np.empty((len(ids), table.numbers.shape[1]))
    rows[places < 0] = np.nan
    return rows


def _to_byte_planes(numbers: Floats) -> tuple[dict[str, Any], bytes]:
    """Compress numbers without loss, and return their layout too.

    If all are whole millionths they become integers. Then all first bytes are put together, all second bytes,
    and so on.
    """
    flat, known = numbers.ravel(), ~np.isnan(numbers.ravel())
    with np.errstate(over="ignore", invalid="ignore"):
        whole = np.rint(np.where(known, flat, 0.0) * MILLIONTHS)
        is_whole = bool(((whole / MILLIONTHS == flat) | ~known).all() and abs(whole).max(initial=0) < 2**53)
    if is_whole:  # Zero is NaN, odd codes are the numbers from zero up, and even ones those below.
        codes = (2 * abs(whole).astype("<u8") + (whole >= 0)) * known
    else:
        codes = flat.astype("<f8").view("<u8")
    width = (int(codes.max(initial=0)).bit_length() + 7) // 8
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    planes = [packer.compress(codes.view(np.uint8)[byte::8].tobytes()) for byte in range(width)]
    return {"shape": numbers.shape, "millionths": is_whole}, b"".join([*planes, packer.flush()])


def _from_byte_planes(layout: Mapping[str, Any], packed: memoryview) -> Floats:
    codes = np.zeros(int(np.prod(layout["shape"])), "<u8")
    planes = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(-1, len(codes) or 1)
    for byte, plane in enumerate(planes):
        codes.view(np.uint8)[byte::8] = plane
    numbers: Floats = codes.view("<f8")
    if layout["millionths"]:
        numbers = (codes >> 1) / np.where(codes & 1, MILLIONTHS, -MILLIONTHS)
        numbers[codes == 0] = np.nan
    numbers.flags.writeable = False
    return numbers.reshape(layout["shape"])


class PackedTables(list[bytes]):
    """As pydantic's context, this collects packed tables in a dump and supplies them in a validation."""

    def put(self, packed: bytes) -> int:
        if packed not in self:
            self.append(packed)
        return self.index(packed)


def table_field(kind: type[Table[Any]], plain: Any) -> Any:
    """Return a field type that takes a table of this `kind` as it is, and validates all else as `plain`."""

    def read(value: Any, handler: Any, info: ValidationInfo) -> Any:
        if isinstance(info.context, PackedTables) and PLACE in value:
            return kind.unopened(info.context[value[PLACE]])
        return value if isinstance(value, kind) else handler(value)

    def write(value: Any, handler: Any, info: SerializationInfo) -> Any:
        if isinstance(info.context, PackedTables) and value:
            return {PLACE: info.context.put(kind.of(value).packed)}
        return handler(dict(value))

    return Annotated[plain, WrapValidator(read), WrapSerializer(write)]


def _load_packed(value: Any, info: ValidationInfo) -> Any:
    return info.context[value] if isinstance(info.context, PackedTables) else value


def _dump_packed(packed: bytes, info: SerializationInfo) -> Any:
    return info.context.put(packed) if isinstance(info.context, PackedTables) else packed


# This is the type of a field whose table is passed on without being unpacked.
PackedTable = Annotated[bytes, BeforeValidator(_load_packed), PlainSerializer(_dump_packed)]

if TYPE_CHECKING:
    NumberById = Mapping[str, float]
    SeriesById = Mapping[str, Floats]
    AmountsById = Mapping[str, dict[str, float]]
    JsonByName = Mapping[str, Any]
else:
    NumberById, SeriesById = (
        table_field(NumberTable, dict[str, float]),
        table_field(SeriesTable, dict[str, Series]),
    )
    AmountsById, JsonByName = (
        table_field(AmountTable, dict[str, dict[str, float]]),
        table_field(JsonTable, dict[str, Any]),
    )
