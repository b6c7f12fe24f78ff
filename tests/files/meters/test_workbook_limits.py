"""A small workbook cannot take much memory, and what spreadsheets really write is still read."""

import io
import struct
import zipfile
from zoneinfo import ZoneInfo

import pytest

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.workbook import SPREADSHEET
from commonwatt_adapters.sources.files.prices import has_prices, read_prices
from tests.files.meters.test_formats import workbook

TIMES = [f"2025-06-04 0{hour}:00" for hour in range(4)]
TABLE = [["time", "import_kwh"], *([time, 1.5] for time in TIMES)]
SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
)


def packed(parts, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", method) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return saved.getvalue()


def cell(value=None, times=1):
    start = f'<table:table-cell table:number-columns-repeated="{times}"'
    if isinstance(value, str):
        return f'{start} office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    return f"{start}/>" if value is None else f'{start} office:value-type="float" office:value="{value}"/>'


def row(*cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'


def fods(*more, table=TABLE):
    rows = "".join([*(row(*map(cell, values), cell(times=16382)) for values in table), *more])
    sheet = f'<office:spreadsheet><table:table table:name="Load">{rows}</table:table></office:spreadsheet>'
    start = f'<?xml version="1.0"?><office:document {SPACES} office:mimetype="{SPREADSHEET}">'
    return f"{start}<office:body>{sheet}</office:body></office:document>"


def indented(*more):
    return fods(*more).replace("><table:", ">\n  <table:").replace("><text:p", ">\n   <text:p")


def ods(*more, **table):
    content = fods(*more, **table)
    return packed({"mimetype": SPREADSHEET, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsx(more="", before=""):
    with zipfile.ZipFile(io.BytesIO(workbook(Load=TABLE))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet2.xml"].replace("</sheetData>", f"{more}</sheetData>")
    return packed(parts | {"xl/worksheets/sheet2.xml": sheet.replace('ref="A1:B5"', before or 'ref="A1:B5"')})


def xls(*far):
    """Return a BIFF8 workbook with the table and a 1 at each `far` row and column, in a compound file."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def start(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 0, 0, 0))

    def value(y, x, said):
        if isinstance(said, str):
            return record(0x204, struct.pack("<HHHHB", y, x, 0, len(said), 0) + said.encode())
        return record(0x203, struct.pack("<HHHd", y, x, 0, said))

    cells = [value(y, x, said) for y, values in enumerate(TABLE) for x, said in enumerate(values)]
    book = start(5) + record(0x85, struct.pack("<IHBB", 40, 0, 4, 0) + b"Load") + record(10)
    book += start(16) + b"".join([*cells, *(value(*place, 1) for place in far)]) + record(10)
    end, free = 0xFFFFFFFE, 0xFFFFFFFF

    def entry(name, kind, child, first, size):
        head = struct.pack(
            "<64sHBBIII", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, free, free, child
        )
        return head + struct.pack("<36xIQ", first, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x", 0x3E, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10I", 0, 1, 1, 0, 4096, end, 0, end, 0, 0).ljust(472, b"\xff")
    table = struct.pack("<10I", 0xFFFFFFFD, end, *range(3, 10), end).ljust(512, b"\xff")
    folder = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, 4096)
    return header + table + folder.ljust(512, b"\0") + book.ljust(4096, b"\0")


def xlsb(*far):
    def record(kind, body=b""):
        return (
            (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7]))
            + bytes([len(body)])
            + body
        )

    def text(said):
        return struct.pack("<I", len(said)) + said.encode("utf-16-le")

    def value(y, x, said):
        kind, body = (6, text(said)) if isinstance(said, str) else (5, struct.pack("<d", said))
        return record(0, struct.pack("<I13x", y)) + record(kind, struct.pack("<II", x, 0) + body)

    cells = [value(y, x, said) for y, values in enumerate(TABLE) for x, said in enumerate(values)]
    sheet = record(0x81) + record(0x94, struct.pack("<4I", 0, 4, 0, 1)) + record(0x91)
    sheet += b"".join([*cells, *(value(*place, 1) for place in far)]) + record(0x92)
    book = record(0x9C, struct.pack("<II", 0, 1) + text("rId1") + text("Load")) + record(0x90) + record(0x84)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def link(to, target):
        return (
            f'<Relationships><Relationship Id="rId1" Type="{kind}/{to}" Target="{target}"/></Relationships>'
        )

    links = {"_rels/.rels": link("officeDocument", "xl/workbook.bin")}
    links["xl/_rels/workbook.bin.rels"] = link("worksheet", "worksheets/sheet1.bin")
    return packed(links | {"xl/workbook.bin": book, "xl/worksheets/sheet1.bin": sheet})


PADDING = row(cell(times=16384), times=1_048_570), row(cell(times=16384))
SOUND = {
    "ods padded as LibreOffice does": ods(*PADDING),
    "fods": fods(*PADDING),
    "indented fods": indented(*PADDING),
    "xlsx that states a huge size": xlsx(before='ref="A1:XFD1048576"'),
    "xlsx with a style in the corner": xlsx('<row r="1048576"><c r="XFD1048576" s="0"/></row>'),
    "xls": xls(),
    "xlsb": xlsb(),
    "bzip2": packed({"a.csv": "\n".join(f"{a},{b}" for a, b in TABLE)}, zipfile.ZIP_BZIP2),
}


@pytest.mark.parametrize("content", SOUND.values(), ids=SOUND)
def test_empty_room_around_a_table_costs_nothing(load, content):
    (history,) = load(content).histories
    assert history.import_mwh.tolist() == [1_500_000] * 4


HUGE = {
    "rows": (ods(row(cell(TIMES[0]), cell(1), times=10**7)), "'Load', row 6, column A: .* 10,000,000 rows"),
    "columns": (ods(row(cell(), cell(1, 10**9))), "'Load', row 6, column B: .* 1,000,000,000 columns"),
    "both": (ods(row(cell(1, 1000), times=20_000)), "'Load', row 6, column A: .* 20,000 rows and 1,000"),
    "flat": (fods(row(cell(1, 1000), times=20_000)), "'Load', row 6, column A"),
    "gap": (ods(*PADDING, row(cell(times=999), cell(1))), "'Load': .* row 1,048,577 and column ALL"),
    "text": (ods(row(cell("x" * 50_000), times=1000)), "'Load': its cells repeat far more text"),
    "xlsx": (xlsx('<row><c r="XFD1048576"><v>1</v></c></row>'), "'Load': .* row 1,048,576 and column XFD"),
    "xlsx by rows": (xlsx(f'<row r="1048576">{"<c><v>1</v></c>" * 40}</row>'), "'Load': it needs too much"),
    "xls": (xls((65535, 99)), "'Load': .* row 65,536 and column CV"),
    "xls in the corner": (xls((65535, 255)), "export.csv: it needs too much memory"),
    "xlsb": (xlsb((1_048_575, 89)), "'Load': it needs too much memory"),
    "xlsb in the corner": (xlsb((1_048_575, 16383)), "sheet 'Load': "),
}


@pytest.mark.parametrize(("content", "cause"), HUGE.values(), ids=HUGE)
def test_a_small_file_of_a_huge_sheet_is_refused_with_the_place(load, content, cause):
    with pytest.raises(Refused, match=cause):
        load(content)


def test_prices_are_read_within_the_same_limits(tmp_path):
    path, zone = tmp_path / "prices.ods", ZoneInfo("Europe/Vienna")
    table = [["time", "EUR/MWh"], *([time, 100] for time in TIMES)]
    path.write_bytes(ods(*PADDING, table=table))
    assert read_prices(path, zone, Hints()).per_kwh.tolist() == [0.1] * 4
    path.write_bytes(ods(row(cell(1, 1000), times=10**6), table=table))
    assert not has_prices(path, Hints())
    with pytest.raises(Refused, match="sheet 'Load', row 6"):
        read_prices(path, zone, Hints())


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
@pytest.mark.parametrize("name", ["a.csv", "content.xml"])
def test_an_archive_that_understates_its_size_is_refused(load, name, method):
    content = packed({name: b" " * 2**22}, method).replace(struct.pack("<I", 2**22), struct.pack("<I", 100))
    with pytest.raises(Refused, match=r"damaged|no spreadsheet uses"):
        load(content)
