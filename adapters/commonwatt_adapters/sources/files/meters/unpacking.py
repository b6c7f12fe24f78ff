"""This module unpacks a file into its texts and worksheets, within limits on their size."""

import codecs
import errno
import gzip
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from commonwatt.schema import Refused
from commonwatt_adapters.documents.text import CONTROL, require_file, wide_encoding
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.workbook import (
    Worksheet,
    flat_sheets,
    is_flat_workbook,
    is_workbook,
    sheets,
)

MB = 1 << 20
MOST_BYTES = 4096 * MB
# Real exports pack to a tenth or a fiftieth.
MOST_GROWTH, ALWAYS_UNPACKED = 200, 32 * MB
MOST_PARTS, MOST_NESTING = 1000, 3
SMALL_READ_BYTES = 64
IGNORED_SUFFIXES = ".pdf", ".png", ".jpg", ".html", ".xsl", ".xslt", ".md", ".json", ".ds_store"


@dataclass(frozen=True)
class TextPart:
    place: str
    path: Path
    encoding: str

    def open(self) -> IO[str]:
        return self.path.open(encoding=self.encoding)

    def head(self) -> str:
        with self.open() as stream:
            return stream.read(MB // 2).replace("\ufeff", "")


def parts(path: Path, encoding: str | None) -> Iterator[TextPart | Worksheet]:
    """Yield each text and worksheet in a file. A part can be read only until the next is asked for."""
    require_file(path, MOST_BYTES)
    most_bytes = min(MOST_BYTES, max(ALWAYS_UNPACKED, MOST_GROWTH * path.stat().st_size))
    with TemporaryDirectory() as folder:
        if not path.is_file():  # A pipe can be read only once.
            with path.open("rb") as pipe:
                piped = _Unpacker(Path(folder), MOST_BYTES, encoding).copy(pipe, str(path), -1)
            yield from _Unpacker(Path(folder), MOST_BYTES, encoding).parts(piped, str(path), 0)
            return
        yield from _Unpacker(Path(folder), most_bytes, encoding).parts(path, str(path), 0)


class _Unpacker:
    def __init__(self, folder: Path, most_bytes: int, encoding: str | None) -> None:
        self._folder, self._most_bytes, self._encoding = folder, most_bytes, encoding
        self._bytes = self._parts = 0

    def parts(self, path: Path, place: str, depth: int) -> Iterator[TextPart | Worksheet]:
        with path.open("rb") as stream:
            mark = (head := stream.read(MB // 64))[:4]
        if mark.startswith((b"\x1f\x8b", b"PK")) and depth >= MOST_NESTING:
            raise Refused(f"{place} is packed more than {MOST_NESTING} deep; unpack it first")
        try:
            if mark.startswith(b"\x1f\x8b"):
                with gzip.open(path) as packed:
                    inner = self.copy(packed, place, depth)
                yield from self.parts(inner, place, depth + 1)
            elif mark in (b"PK\x03\x04", b"PK\x05\x06"):
                yield from self._archive(path, place, depth)
            elif mark == b"\xd0\xcf\x11\xe0":
                yield from sheets(path, place)
            elif is_flat_workbook(head):
                yield from flat_sheets(path, place)
            elif mark == b"%PDF":
                raise Refused(f"{place} is a PDF; download the readings as CSV or as a workbook")
            else:
                yield TextPart(place, path, _encoding(path, place, self._encoding))
        except (EOFError, zlib.error, OSError, zipfile.BadZipFile, NotImplementedError) as error:
            # A damaged directory makes zipfile seek before the start. Any other number is the disk's.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise Refused(f"{place} is packed, but damaged or cut short; download it again") from None

    def _archive(self, path: Path, place: str, depth: int) -> Iterator[TextPart | Worksheet]:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            self._parts += len(members)
            if self._parts > MOST_PARTS:
                raise Refused(f"{place} holds more than {MOST_PARTS:,} files; pack fewer")
            if any(member.flag_bits & 1 for member in members):
                raise Refused(f"{place} has a password; unpack it first")
            self._require_within_limit(sum(member.file_size for member in members), place)
            if is_workbook(archive):
                yield from sheets(path, place)
                return
            for member in sorted(members, key=lambda member: member.filename):
                if (
                    not member.filename.lower().endswith(IGNORED_SUFFIXES)
                    and "__MACOSX" not in member.filename
                ):
                    # Of bzip2 and LZMA, zipfile unpacks all that it reads, whatever size the archive states.
                    is_bounded = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                    with archive.open(member) as packed:
                        if not is_bounded:
                            packed.MIN_READ_SIZE = SMALL_READ_BYTES  # type: ignore[attr-defined]
                        inner = self.copy(packed, place, depth, MB if is_bounded else SMALL_READ_BYTES)
                    yield from self.parts(inner, f"{place}, {member.filename!r}", depth + 1)

    def copy(self, packed: IO[bytes] | gzip.GzipFile, place: str, depth: int, step: int = MB) -> Path:
        target = self._folder / str(depth)
        with target.open("wb") as stream:
            while block := packed.read(step):
                self._require_within_limit(len(block), place)
                self._bytes += stream.write(block)
        return target

    def _require_within_limit(self, size: int, place: str) -> None:
        if self._bytes + size > self._most_bytes:
            limit = f"{self._most_bytes // MB:,} MB, the limit for a file of its size"
            raise Refused(f"{place} unpacks to more than {limit}; if it is sound, unpack it first")


def _encoding(path: Path, place: str, given: str | None) -> str:
    with path.open("rb") as stream:
        head = stream.read(MB // 16)
    marked = given or wide_encoding(head) or (head.startswith(codecs.BOM_UTF8) and "utf-8")
    # Western and central European text differ in a few letters, which only known words can tell apart.
    pages = sorted(("cp1252", "cp1250"), key=lambda page: -_known_words(head, page))
    for encoding in [marked] if marked else ["utf-8", *pages]:
        try:
            _require_text(path, place, encoding)
        except UnicodeError:
            continue
        except LookupError:
            raise Refused(f"--encoding is {given!r}; write one such as utf-8 or cp1250") from None
        return encoding
    raise Refused(f"{place} is binary, damaged or in an unknown encoding; name that with --encoding")


def _known_words(head: bytes, page: str) -> int:
    names = head[:4096].decode(page, "replace").split()
    return sum(bool(words.flow_in(name) or words.TIME(name) or words.POINT(name)) for name in names)


def _require_text(path: Path, place: str, encoding: str) -> None:
    lines = 1
    with path.open(encoding=encoding) as stream:
        is_xml = (block := stream.read(MB)).lstrip("\ufeff \n").startswith("<")
        if not block.strip("\ufeff \n\t"):
            raise Refused(f"{place} is empty")
        while block:
            if control := CONTROL.search(block.removesuffix("\x1a")):
                line = lines + block.count("\n", 0, control.start())
                found = f"the control character U+{ord(control[0]):04X}"
                raise Refused(f"{place}, line {line}: there is {found}; is the file binary, or damaged?")
            if len(block) == MB and "\n" not in block and not is_xml:
                raise Refused(f"{place}, line {lines}: the line is longer than 1 MB, so this is no table")
            lines, block = lines + block.count("\n"), stream.read(MB)
