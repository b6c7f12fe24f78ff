"""An entry's body is its record as compressed JSON, then its packed tables, each after its length."""

import json
import zlib
from typing import Any

from commonwatt.by_id import PLACE, JsonTable, Shelf
from commonwatt.operations.records import RECORDS, Record
from commonwatt_adapters.ledger.formats import FORMAT
from commonwatt_adapters.ledger.readers import READERS

LENGTH_BYTES = 4


def encode(record: Record) -> bytes:
    shelf = Shelf()
    parts = [zlib.compress(record.model_dump_json(context=shelf).encode(), 1), *shelf]
    return b"".join(piece for part in parts for piece in (len(part).to_bytes(LENGTH_BYTES, "little"), part))


def decode(kind: str, body: bytes, stored_format: int = FORMAT) -> Record:
    parts, end = [], 0
    while end < len(body):
        start = end + LENGTH_BYTES
        end = start + int.from_bytes(body[end:start], "little")
        parts.append(body[start:end])
    text, shelf = zlib.decompress(parts[0]), Shelf(parts[1:])
    readers = [by_kind[kind] for n, by_kind in READERS.items() if n >= stored_format and kind in by_kind]
    if not readers:
        return RECORDS[kind].model_validate_json(text, context=shelf)
    fields = _with_json_unpacked(json.loads(text), shelf)
    for read in readers:
        read(fields)
    return RECORDS[kind].model_validate(fields, context=shelf)


def _with_json_unpacked(fields: dict[str, Any], shelf: Shelf) -> dict[str, Any]:
    """Unpack the JSON that a record keeps among its tables: a month's terms, a day's case and its plan."""
    for holder, key in ((fields, "terms"), (fields.get("case"), "fields"), (fields.get("plan"), "fields")):
        if holder and PLACE in holder.get(key, ()):
            holder[key] = dict(JsonTable.unopened(shelf[holder[key][PLACE]]))
    return fields
