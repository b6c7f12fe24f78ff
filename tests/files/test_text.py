import gzip
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.schema import Refused
from commonwatt_adapters.documents.text import read_text

TEXT = "name: Müller\nfee: 5 €\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_the_text_is_the_same_however_it_was_saved(tmp_path, encoding, newline, pack):
    (tmp_path / "file").write_bytes(pack(TEXT.replace("\n", newline).encode(encoding)))
    assert read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (gzip.compress(b""), "is empty"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "gzip file that is cut short"),
        (b"\x1f\x8bnot deflated", "damaged gzip"),
        (b"PK\x03\x04\x14\x00", "zip archive or a workbook"),
        (b"one\ntwo\x00\x00\x00", r"line 2: .* U\+0000; is the file binary"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "binary"),
        (TEXT.encode("utf-16")[:-1], "UTF-16 but is damaged or cut short"),
        ("a: 1\nname: Иванова\n".encode("cp1251"), "line 2: .* save the file as UTF-8"),
        (TEXT.encode() + b"stray: \xe9\n", "line 3: .* save the file as UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_whole_text_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(Refused, match=cause):
        read_text(tmp_path / "file")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent", "absent does not exist"), (".", "is a directory"), ("x" * 300, "name too long")],
)
def test_a_path_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(Refused, match=cause):
        read_text(tmp_path / name)


def test_a_file_without_permission_is_refused(tmp_path, monkeypatch):
    def denied(path, mode):  # Modes do not bind root, as whom containers run.
        raise PermissionError(13, os.strerror(13))

    (tmp_path / "file").touch()
    monkeypatch.setattr(type(tmp_path), "open", denied)
    with pytest.raises(Refused, match="file cannot be read: permission denied"):
        read_text(tmp_path / "file")


@given(st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"\xef\xbb\xbf"]), st.binary(max_size=30))
def test_any_bytes_are_text_or_are_refused_by_name(tmp_path_factory, mark, content):
    path = tmp_path_factory.getbasetemp() / "bytes"
    path.write_bytes(mark + content)
    try:
        assert not {"\0", "\r"} & set(read_text(path))
    except Refused as refusal:
        assert str(refusal).startswith(str(path))
