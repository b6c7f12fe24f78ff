"""The text of a file, however it was packed and encoded."""

import codecs
import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from commonwatt.schema import Refused

# UTF-32 comes first, as its mark begins with that of UTF-16.
MARKS = {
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


def read_text(path: Path) -> str:
    """With `\\n` at the end of each line, and no byte-order mark."""
    content = _unpacked(_content(path), path)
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


def _content(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise Refused(f"{path} is a directory; name a file")
        return path.read_bytes()
    except FileNotFoundError:
        raise Refused(f"{path} does not exist") from None
    except OSError as error:
        raise Refused(f"{path} cannot be read: {(error.strerror or str(error)).lower()}") from None


def _unpacked(content: bytes, path: Path) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return gzip.decompress(content)
    except EOFError:
        raise Refused(f"{path} is a gzip file that is cut short; copy or download it again") from None
    except (OSError, zlib.error):
        raise Refused(f"{path} is a damaged gzip file; copy or download it again") from None


def _decoded(content: bytes, path: Path) -> str:
    if encoding := _wide_encoding(content):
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


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", content) else None
