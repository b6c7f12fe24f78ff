"""The text of a file, however it was packed and encoded."""

import codecs
import gzip
import re
import zlib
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
        raise Refused(f"{path}, line {line}: this is binary data, not text; is it the right file, and whole?")
    if not text or text.isspace():
        raise Refused(f"{path} is empty")
    return text


def _content(path: Path) -> bytes:
    if path.is_dir():
        raise Refused(f"{path} is a directory; name a file")
    try:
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
    except UnicodeDecodeError:
        pass
    try:
        # Guessing among code pages goes wrong on a few accented letters, so only Excel's western one is read.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise Refused(f"{path}, line {line}: this is binary data, or text to be saved as UTF-8") from None


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", content) else None
