"""An entry's body is its record as compressed JSON, then its packed tables, each after its length."""

import json
import zlib
from functools import lru_cache
from typing import Any

from commonwatt.by_id import PLACE, JsonTable, PackedTables
from commonwatt.operations.records import RECORDS, Record
from commonwatt_adapters.ledger.formats import FORMAT
from commonwatt_adapters.ledger.readers import READERS

LENGTH_BYTES = 4
REMEMBERED_BYTES = 4096


def encode(record: Record) -> bytes:
    packed_tables = PackedTables()
    parts = [zlib.compress(record.model_dump_json(context=packed_tables).encode(), 1), *packed_tables]
    return b"".join(piece for part in parts for piece in (len(part).to_bytes(LENGTH_BYTES, "little"), part))


def decode(kind: str, body: bytes, stored_format: int = FORMAT) -> Record:
    """Return the record. Each lane and each output reads the newest entries, so small ones are remembered."""
    return (_remembered if len(body) <= REMEMBERED_BYTES else _decode)(kind, body, stored_format)


@lru_cache(maxsize=256)
def _remembered(kind: str, body: bytes, stored_format: int) -> Record:
    return _decode(kind, body, stored_format)


def _decode(kind: str, body: bytes, stored_format: int) -> Record:
    parts, end = [], 0
    while end < len(body):
        start = end + LENGTH_BYTES
        end = start + int.from_bytes(body[end:start], "little")
        parts.append(body[start:end])
    text, packed_tables = zlib.decompress(parts[0]), PackedTables(parts[1:])
    readers = [by_kind[kind] for n, by_kind in READERS.items() if n >= stored_format and kind in by_kind]
    if not readers:
        return RECORDS[kind].model_validate_json(text, context=packed_tables)
    fields = _with_json_unpacked(json.loads(text), packed_tables)
    for read in readers:
        read(fields)
    return RECORDS[kind].model_validate(fields, context=packed_tables)


def _with_json_unpacked(fields: dict[str, Any], packed_tables: PackedTables) -> dict[str, Any]:
    """Unpack the JSON that a record keeps among its tables: a month's terms, a day's case and its plan."""
    for holder, key in ((fields, "terms"), (fields.get("case"), "fields"), (fields.get("plan"), "fields")):
        if holder and PLACE in holder.get(key, ()):
            holder[key] = dict(JsonTable.unopened(packed_tables[holder[key][PLACE]]))
    return fields
