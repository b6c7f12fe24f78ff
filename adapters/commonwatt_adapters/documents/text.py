"""This module reads the text of a file, however it was compressed and encoded."""

import codecs
import gzip
import io
import re
import zlib
from contextlib import suppress
from pathlib import Path

from commonwatt.schema import Refused

# For files that are read whole: configurations, cases and networks.
MOST_BYTES = 256 << 20
# UTF-32 comes first, as its mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"%PDF": "a PDF, not a text file",
}
# Only Excel's western code page is read, since a few names are too little to tell the others apart.
# A whole word of high bytes is in another alphabet; the other two patterns belong to a damaged UTF-8.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{5}|[\xc2\xc3][\x80-\xbf]|\xef\xbb\xbf")
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


class Malformed(Exception):
    """A parser found a fault in a text. The caller, which knows the file, adds its name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def with_location(path: Path, line: int | None, sentence: str) -> str:
    """Put the file and the line in front of a sentence."""
    return f"{path}, line {line}: {sentence}" if line else f"{path}: {sentence}"


def read_text(path: Path) -> str:
    """Return the file's text with Unix line ends and no byte-order mark."""
    content = _decompressed(_read_bytes(path), path)
    for signature, what in NOT_TEXT.items():
        if content.startswith(signature):
            raise Refused(f"{path} is {what}")
    # Files joined end to end have marks in the middle, and DOS ends a file with Ctrl-Z.
    text = _decoded(content, path).replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        found = f"the control character U+{ord(control[0]):04X}"
        raise Refused(f"{path}, line {line}: there is {found}; is the file binary, or damaged?")
    if not text or text.isspace():
        raise Refused(f"{path} is empty")
    return text


def require_file(path: Path, most_bytes: int) -> None:
    if path.is_dir():
        raise Refused(f"{path} is a directory; name a file")
    if not path.exists():
        raise Refused(f"{path} does not exist")
    if path.stat().st_size > most_bytes:
        raise Refused(f"{path} is larger than the limit of {most_bytes >> 20:,} MB; split it")


def _read_bytes(path: Path) -> bytes:
    try:
        require_file(path, MOST_BYTES)
        with path.open("rb") as stream:
            return _read_limited(stream, path)
    except OSError as error:
        raise Refused(f"{path} cannot be read: {(error.strerror or str(error)).lower()}") from None


def _decompressed(content: bytes, path: Path) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return _read_limited(gzip.GzipFile(fileobj=io.BytesIO(content)), path)
    except EOFError:
        raise Refused(f"{path} is a gzip file that is cut short; copy or download it again") from None
    except (OSError, zlib.error):
        raise Refused(f"{path} is a damaged gzip file; copy or download it again") from None


def _read_limited(stream: io.BufferedIOBase, path: Path) -> bytes:
    content = stream.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise Refused(f"{path} holds more than the limit of {MOST_BYTES >> 20} MB")
    return content


def _decoded(content: bytes, path: Path) -> str:
    if encoding := wide_encoding(content):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            raise Refused(f"{path} begins as {encoding[:6].upper()} but is damaged or cut short") from None
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if not NOT_WESTERN.search(content):
        with suppress(UnicodeDecodeError):
            return content.decode("cp1252")
    raise Refused(f"{path}, line {line}: this is binary data or an unknown encoding; save the file as UTF-8")


def wide_encoding(content: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that the content is in, or None if it is in neither."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, the high bytes of Latin letters are zeros.
    even, odd = (content[first:200:2].count(0) for first in (0, 1))
    if max(even, odd) < max(2, len(content[:200]) // 4) or 4 * min(even, odd) > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
