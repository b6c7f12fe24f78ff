import csv
import io
import json
from datetime import date, time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from commonwatt.community.members import Member
from commonwatt.tariffs.tariff import Tariff
from commonwatt_adapters.cli.spreadsheets import write_sheet
from commonwatt_adapters.offline.community import LedgerLists, load_community
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.spreadsheets.entries import SheetUpdate
from commonwatt_adapters.sources.files.spreadsheets.sheets import find_sheets
from commonwatt_adapters.sources.files.spreadsheets.subjects import MEMBERS, TARIFFS
from tests.builders import description
from tests.files.meters.days import written

POINT = "AT003000000000000000000000000000"


@pytest.fixture
def imported(run):
    """Imports a text into a community whose file lists neither members nor a tariff."""
    bare = {"community": description()["community"], "mechanism": {"kind": "sharing"}}
    Path("elm.yaml").write_text(json.dumps(bare))

    def imported(text, flags="", encoding="utf-8", **outcome):
        Path("s.csv").write_text(text, encoding)
        return " ".join(run(f"import elm.yaml s.csv {flags}", **outcome).split())

    return imported


def stored(setting):
    return getattr(load_community(Path("elm.yaml")), setting)


def members(*listed):
    return tuple(map(Member.model_validate, listed))


def tariffs(*listed):
    return tuple(map(Tariff.model_validate, listed))


def workbook(**sheets):
    book = Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("s.xlsx")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_volunteers_list_gives_members_with_their_metering_points_and_assets(imported, encoding):
    said = imported(
        "Members of Elm Street;;;;;;;\n;;;;;;;\n"
        "Member ID;NAME;Address;Phone;Zählpunkt;Move-in;Asset;Peak kW\n"
        f'007;Anna Müller;"Ulmenweg 1\n1010 Wien";0664 1;{POINT}1;31.12.2024;PV;5,5\n'
        f";;;;{POINT}2;;;\n;;;;;;;\n"
        f"b02;'t Hart;;;{POINT}3;1.2.25;;\nb02;'t Hart;;;{POINT}3;1.2.25;;\nTotal;2;;;;;;\n",
        encoding=encoding,
    )
    assert stored("members") == members(
        {"id": "007", "name": "Anna Müller", "address": "Ulmenweg 1\n1010 Wien", "joined": "2024-12-31"}
        | {"metering_points": [f"{POINT}1", f"{POINT}2"], "assets": [{"kind": "pv", "peak_kw": 5.5}]},
        {"id": "b02", "name": "'t Hart", "joined": "2025-02-01", "metering_points": [f"{POINT}3"]},
    )
    assert "Ignored: column D (Phone)" in said and "as totals or notes: row 9" in said
    assert "Added to the row above, as id is empty: row 5" in said and "members[b02] was added" in said


@pytest.mark.parametrize(
    "text",
    [
        'id,Metering points\nash,"p1, p2"',
        "id,Zählpunkt Bezug,Zählpunkt Einspeisung\nash,p1,p2",
        "id,EAN 1,EAN 2\nash,p1,p2",
    ],
)
def test_metering_points_may_share_a_cell_or_have_a_column_each(imported, text):
    imported(text)
    assert stored("members") == members({"id": "ash", "metering_points": ["p1", "p2"]})


def test_a_tariffs_rows_give_its_periods_and_components_in_any_usual_unit(imported):
    said = imported(
        "Valid from;Import price (ct/kWh);Export price;VAT;Fixed fee: Service;"
        "Period from;Period to;Period price;Days;Months;Component;Name;Price;Period price;Component from\n"
        "1.7.2025;28,5;-10 EUR/MWh;0,1;;;;;;;;;;;\n"
        "1.1.2025;30;5 ct;20 %;3,50 €;22:00;6;0,2;Mon-Wed, holiday;Nov-2;Grid fee;Grid;0,08;0,04;\n"
        "1.1.2025;;;;;5 pm;21:00:00;0,4;;;levy;Green;1 ct;;1.3.2025\n"
    )
    night = {"from": "22:00", "to": "06:00", "price": 0.2, "days": ["mon", "tue", "wed", "holiday"]}
    periods = [night | {"months": [11, 12, 1, 2]}, {"from": "17:00", "to": "21:00", "price": 0.4}]
    grid = {"kind": "grid_fee", "name": "Grid", "price": 0.08, "periods": [{"price": 0.04}]}
    assert stored("tariff") == tariffs(
        {"from": "2025-01-01", "import_price": {"price": 0.3, "periods": periods}, "export_price": 0.05}
        | {"tax": 0.2, "fixed_fees": {"Service": 3.5}}
        | {"components": [grid, {"kind": "levy", "name": "Green", "price": 0.01, "from": "2025-03-01"}]},
        {"from": "2025-07-01", "import_price": 0.285, "export_price": -0.01, "tax": 0.1},
    )
    assert "Understood: from 2025-07-01, import_price 0.285, export_price -0.01, tax 0.1." in said


def test_a_workbook_gives_members_and_tariffs_that_are_then_billed(run, imported):
    workbook(
        Notes=[["Ask Anna about the keys"]],
        People=[["Member", "Joined"], [1, date(2024, 1, 1)]],
        Prices=[
            ["From", "Import price", "Tax (%)", "Period from", "Period price"],
            [date(2024, 1, 1), 0.25, 0.2, time(23), 0.25],
        ],
    )
    said = run("import elm.yaml s.xlsx")
    assert "Read 0.2 under tax as 20 %" in said and "no members or tariffs: s.xlsx, sheet 'Notes'" in said
    imported("time,member,import_kwh,export_kwh\n2024-06-13T00:00+02:00,1,10,0\n", "--minutes 60")
    bills = json.loads(run("settle elm.yaml --month 2024-06 --json"))
    assert bills["members"]["1"]["total"] == "3.00"


def test_a_fault_in_one_sheet_of_a_workbook_stores_neither(run, imported):
    workbook(People=[["id"], ["ash"]], Prices=[["import_price", "tax"], [0.3, 20]])
    said = run("import elm.yaml s.xlsx", fails=True)
    assert "s.xlsx, sheet 'Prices', row 2, column B (tax)" in said and "write 0.20" in said
    assert not Path("var").exists()
    run("import elm.yaml s.xlsx --as members")
    assert (stored("members"), stored("tariff")) == (members({"id": "ash"}), ())


def test_two_sheets_of_members_need_a_choice(run, imported):
    workbook(Old=[["id"], ["ash"]], New=[["id"], ["birch"]])
    assert "choose one with --sheet" in run("import elm.yaml s.xlsx", fails=True)
    run("import elm.yaml s.xlsx --sheet new")
    assert stored("members") == members({"id": "birch"})


def test_ids_that_a_workbook_holds_as_long_numbers_or_dates_are_refused(run, imported):
    workbook(People=[["id", "EAN"], ["ash", 541448812345678901.0], [date(2025, 2, 1), "p"]])
    said = run("import elm.yaml s.xlsx", fails=True)
    assert "row 2, column B (EAN): '5.41448812345679e+17' is an id that a spreadsheet has rounded" in said
    assert "row 3, column A (id): '2025-02-01' is an id that a spreadsheet has made a date" in said


def test_an_import_changes_only_the_columns_and_the_members_that_it_has(imported):
    imported("id,name,group,asset,peak_kw,curtailable\nash,Ash,a,pv,5,no\nbirch,Birch,b,,,\n")
    said = imported("id,group,left,asset,peak_kw\nash,,2025-06-30,wind,1\nash,,,pv,6\ncedar,c,,,\n")
    assets = [{"kind": "wind", "peak_kw": 1}, {"kind": "pv", "peak_kw": 6, "curtailable": False}]
    assert stored("members") == members(
        {"id": "ash", "name": "Ash", "left": "2025-06-30", "assets": assets},
        {"id": "birch", "name": "Birch", "group": "b"},
        {"id": "cedar", "group": "c"},
    )
    assert "Not in the sheet, and kept as they are: birch." in said
    assert "members[ash].left was changed from nothing to 2025-06-30" in said


def test_a_fee_under_another_spelling_is_the_stored_one(imported):
    imported("import_price,Fixed fee: Service\n0.3,3\n")
    for amount, heading in enumerate(["fixed fee service", "Fixed fee (EUR/month)"], start=4):
        imported(f"{heading},import_price\n{amount},0.3\n")
        assert stored("tariff")[0].fixed_fees == {"Service": amount}


def test_a_dry_run_says_what_would_change_and_creates_nothing(imported):
    said = imported("id\nash\n", "--dry-run")
    assert "members[ash] was added. Nothing was stored, as this is a dry run." in said
    assert not Path("var").exists()


def test_members_that_the_file_lists_are_exported_but_not_imported(run):
    Path("s.csv").write_text(run("export elm.yaml members"))
    assert Path("s.csv").read_text().split() == [
        "id,name,address,group,meter,joined,left",
        "ash,,,,,,",
        "birch,,,,,,",
    ]
    assert "elm.yaml has the key members" in run("import elm.yaml s.csv", fails=True)


FAULTS = {
    "id,joined\nash,01/02/2025": "row 2, column B (joined): '01/02/2025' could have its day or its month "
    "first; write 2025-01-02 or 2025-02-01",
    "id,left\nash,March 2025": "column B (left): 'March 2025' must be a day",
    "id,left\nash,31.02.2025": "column B (left): '31.02.2025' must be a day",
    "id,joined,left\n\nash,2025-02-01,2025-01-01": "row 3, column C (left): members[ash].left is 2025-01-01",
    'id,Metering point\nash,"1,2E+32"': "'1,2E+32' is an id that a spreadsheet has rounded",
    "id,name\n7,Ash": "row 2, column A (id): the ledger has 007, and not 7",
    "id,meter\n007,42": "row 2, column B (meter): the ledger has 0042, and not 42",
    "id,metering_points\n007,p1": "an empty column for it clears it",
    "id,meter\nash,0042": "row 2, column B (meter): members[ash].meter uses '0042' a second time",
    "id,name\nash,Ash\nash,Birch": "row 3, column B (name): 'Birch' differs from 'Ash' in row 2",
    "id,name\nash,Ash\n,Birch": "row 3, column A (id): it is empty",
    "id,joind\nash,2025-01-01": "row 1, column B (joind): there is no such column; write joined",
    "id,nmae\nash,Ash": "write name if that is meant",
    "id,EAN of the old flat\nash,p1": "may bear on bills",
    "Member,Member ID\nAsh,ash": "column B (Member ID): it means id, as 'Member' does",
    "id,Metering point,From\nash,p1,2025-01-01": "column C (From): it could mean two dates",
    "Name,Move-in\nAsh,2025-01-01": "row 1: there is no column id",
    'id,name\nash,"Ash\nbirch,Birch': "row 2: a cell does not end",
    "id,name\nash,Ash, Anna": "row 2: the header has 2 cells and this row has 3",
    "id,name\nash,Ash\n\nfrom,import_price,tax\n2025-01-01,0.3,0": "row 4: the header has 2 cells",
    "id,name": "has no rows below its header",
    "id,asset,peak_kw\nash,pv,1\nash,battery,2": "row 3, column C (peak_kw): members[ash].assets[battery]",
    "id;kwh_per_day\nash;1.234": "could have decimals or thousands",
    "from,import_price\n2025-02-01,30": "'30' looks like a price in cents; write 0.3 or 30 ct",
    "from,import_price\n2025-02-01,0.3 USD": "comes with 'USD', which is no unit for import_price",
    "from,import_price,Fixed fee per year\n2025-02-01,0.3,60": "in EUR per month",
    "from,import_price,tax %\n2025-02-01,0.3,0.2": "could be 0.2 % or 20 %",
    "from,import_price,Night price\n2025-02-01,0.3,0.2": "column C (Night price): there is no such column",
    "from,import_price,feed\n2025-02-01,0.3,yes": "write import_price.feed or export_price.feed",
    "from,export_price\n2025-02-01,0.1": "row 2: tariff[1].import_price is missing",
    "import_price\n0.3": "there is no column from",
}


def test_a_fault_is_named_with_its_cell_and_nothing_is_stored(imported):
    imported("id,meter\n007,0042\n")
    imported("from,import_price\n2025-01-01,0.3\n")
    before = stored("members"), stored("tariff")
    for text, fault in FAULTS.items():
        said = imported(text, fails=True)
        assert said.startswith("s.csv") and fault in said, text
    assert (stored("members"), stored("tariff")) == before


def test_flags_settle_what_a_sheet_leaves_open(imported):
    imported("id;joined;kwh_per_day\nash;01/02/2025;1.234", "--dates mdy --decimal comma")
    assert stored("members") == members({"id": "ash", "joined": "2025-01-02", "kwh_per_day": 1234})
    assert "say --as members or --as tariffs" in imported("Who,Where\nAsh,Elm Street", fails=True)
    assert "has no header for tariffs" in imported("id\nash", "--as tariffs", fails=True)


LOOKS = {
    "time,member,import_kwh,export_kwh\n2025-01-01T00:00Z,ash,1,0": None,
    "member,meter,date,kWh\nash,m1,2025-01-01,3\nbirch,m2,2025-01-01,4": None,
    "member,name,start,end,consumption\nash,Ash,2025-01-01,2025-02-01,300": None,
    "Kundennummer;Name;Zählpunkt\n12;Ash;AT1\n\nDatum;Wert\n01.01.2025;3\n01.02.2025;4": None,
    "Member;ash\n01.01.2025;3\n01.02.2025;4\n01.03.2025;5": None,
    "date,import,export\n2025-01-01,300,20\n2025-02-01,280,30": None,
    "from,import_price\n2025-01-01,0.3\n2025-01-02,0.2": None,
    "from,import_price\n2025-01-01 12:00,0.3": None,
    "date,price\n2025-01-01,0.3": None,
    written("start,import_price,export_price", lambda h: f"{h.start:%Y-%m-%d %H:%M},0.3,0.1"): None,
    written("date,hour,import_price", lambda h: f"{h.start:%Y-%m-%d,%H},0.3"): None,
    written("date,from,to,import_price", lambda h: f"{h.start:%Y-%m-%d,%H:%M},{h.end:%H:%M},0.3"): None,
    "from,import_price\n2025-01-01,0.3\n2025-02-01,0.2": TARIFFS,
    "Date,Import price (ct/kWh),Feed-in tariff (ct/kWh)\n2025-01-01,30,5": TARIFFS,
    "kind,name,price\nenergy,Supply,0.2": TARIFFS,
    "id,Start date,Yearly use kWh\na,2025-01-01,900\nb,2025-01-02,800\nc,2025-01-03,700": MEMBERS,
    "Member,Name,Date of birth,Postcode\nash,Anna von Berg,1991-01-01,1010": MEMBERS,
}


@pytest.mark.parametrize(("text", "subject"), LOOKS.items(), ids=[text.split("\n")[0] for text in LOOKS])
def test_sheets_are_told_from_readings_and_prices_by_their_looks(tmp_path, text, subject):
    (path := tmp_path / "file.csv").write_text(text)
    sheets, _ = find_sheets(path, Hints(), None)
    assert [sheet.subject for sheet in sheets] == [subject] * bool(subject)


def some(required, **optional):
    return st.fixed_dictionaries(required, optional=optional)


LINES = st.text("aÖ中0=+-@'\",; #%", min_size=1, max_size=6).map(str.strip).filter(bool)
TEXTS = st.lists(LINES, min_size=1, max_size=2).map("\n".join)
IDS = st.from_regex(r"[0-9a-c][0-9eE.@-]{0,5}", fullmatch=True)
DAYS = st.dates(date(1980, 1, 1), date(2100, 1, 1))
AMOUNTS, SHARES = st.floats(0, 2000) | st.just(1.234), st.floats(0, 1)
PRICES = st.floats(-50, 50) | st.just(1.234)
WEEKDAYS = st.lists(st.sampled_from(["mon", "sun", "holiday", "rest_day"]), max_size=3)
ASSETS = some({"kind": st.just("pv")}, peak_kw=AMOUNTS, curtailable=st.booleans(), until=DAYS) | some(
    {"kind": st.just("ev"), "capacity_kwh": st.just(50), "charge_kw": AMOUNTS}, days=WEEKDAYS, min_soc=SHARES
)
MEMBER = some(
    {"id": IDS},
    name=TEXTS,
    address=TEXTS,
    joined=DAYS,
    kwh_per_day=AMOUNTS,
    metering_points=st.lists(some({"id": IDS}, until=DAYS), max_size=3, unique_by=lambda point: point["id"]),
    assets=st.lists(ASSETS, max_size=2, unique_by=lambda asset: asset["kind"]),
)
PERIOD = some(
    {"price": PRICES},
    to=st.sampled_from(["06:15", "24:00"]),
    days=WEEKDAYS,
    months=st.lists(st.integers(1, 12), max_size=3),
)
PERIODS = st.lists(PERIOD, max_size=3, unique_by=lambda period: period["price"])
PRICE = some({"price": PRICES}, periods=PERIODS, feed=st.booleans(), feed_markup=PRICES)
COMPONENT = some(
    {"kind": st.just("levy"), "name": LINES, "price": PRICES}, periods=PERIODS, until=DAYS
) | some({"kind": st.just("fixed_fee"), "name": LINES, "per_month": AMOUNTS}, own_line=st.booleans())
TARIFF = some(
    {"import_price": PRICE, "from": st.none() | DAYS.map(lambda day: day.replace(day=1))},
    export_price=PRICE,
    tax=SHARES,
    fixed_fees=st.dictionaries(LINES, PRICES, max_size=2),
    components=st.lists(COMPONENT, max_size=3, unique_by=lambda component: component["name"]),
)
LISTS = st.tuples(
    st.just(MEMBERS), st.lists(MEMBER, min_size=1, max_size=3, unique_by=lambda m: m["id"])
) | st.tuples(
    st.just(TARIFFS),
    st.lists(TARIFF, min_size=1, max_size=3, unique_by=lambda tariff: tariff["from"]).map(
        lambda listed: sorted(listed, key=lambda tariff: tariff["from"] or date.min)
    ),
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(LISTS)
def test_an_export_holds_no_formula_and_imports_back_to_the_same(tmp_path_factory, drawn):
    subject, listed = drawn
    entries, output = [subject.model.model_validate(each) for each in listed], io.StringIO()
    write_sheet(subject, entries, "EUR", output)
    for cell in (cell for row in csv.reader(io.StringIO(output.getvalue())) for cell in row):
        assert not cell.startswith(("=", "+", "@")) and (not cell.startswith("-") or float(cell) <= 0)
    (path := tmp_path_factory.getbasetemp() / "export.csv").write_text(output.getvalue(), "utf-8")
    (sheet,), _ = find_sheets(path, Hints(), None)
    for before in [], entries:
        update = SheetUpdate(sheet, before, "EUR", Hints())
        assert [subject.model.model_validate(each) for each in update.entries] == entries


def test_replace_removes_a_mistyped_member_and_a_mistyped_tariff(imported):
    imported("id,name,meter\nash,Anna,a\nbrich,Ben,b\n")
    mended = "id,meter\nash,a\nbirch,b\n"
    assert "brich. To end a membership" in (said := imported(mended, fails=True)) and "--replace" in said
    assert "members[brich] was removed, and is on no open bill." in imported(mended, "--replace")
    assert stored("members") == members(
        {"id": "ash", "name": "Anna", "meter": "a"}, {"id": "birch", "meter": "b"}
    )
    imported("from,import_price\n2025-01-01,0.3\n2052-01-01,0.4\n")
    imported("from,import_price\n2025-01-01,0.3\n2026-01-01,0.4\n", "--replace")
    assert [tariff.start.year for tariff in stored("tariff")] == [2025, 2026]


def test_replace_takes_neither_an_empty_sheet_nor_readings(imported):
    imported("id,name\nash,Anna\n")
    assert "no" in imported("id,name\n", "--replace --as members", fails=True).lower()
    assert "only for a sheet" in imported("time,kwh\n2025-06-01 00:00,1\n", "--replace", fails=True)
    assert [member.id for member in stored("members")] == ["ash"]


def test_of_two_imports_at_once_neither_is_lost(imported, monkeypatch):
    replace = LedgerLists.replace

    def after_another(lists, *args, **flags):
        monkeypatch.setattr(LedgerLists, "replace", replace)
        LedgerLists(lists.path).replace({"members": [{"id": "birch"}]}, "the other")
        return replace(lists, *args, **flags)

    monkeypatch.setattr(LedgerLists, "replace", after_another)
    imported("id,name\nash,Anna\n")
    assert [member.id for member in stored("members")] == ["birch", "ash"]
