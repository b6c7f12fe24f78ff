import csv
import gzip
import io
import zipfile
from collections import defaultdict

import pytest
from openpyxl import Workbook

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters import unpacking
from tests.files.meters.days import energy, expected, hours, written

DRAWN = written("Zeit;Bezug kWh", lambda h: f"{h.start:%d.%m.%Y %H:%M};{h.d}")
FED = written("Zeit;Einspeisung kWh", lambda h: f"{h.start:%d.%m.%Y %H:%M};{h.f}")


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book, saved = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def totals(read):
    (home,) = read.histories
    return home.import_mwh.clip(0).sum() / 1e6, home.export_mwh.clip(0).sum() / 1e6


def test_every_real_export_has_its_totals(load, shared):
    folder, sums = shared / "data/meter-files", defaultdict(lambda: [0, 0])
    for row in csv.DictReader((folder / "totals.csv").read_text().splitlines()):
        feeds_in = row["channel"] in ("export", "Injection") or row["channel"].endswith("/B1")
        sums[row["file"]][feeds_in] += float(row["total"]) * {"kwh": 1, "wh": 0.001}.get(
            row["unit"].lower(), 0
        )
    sums["nem12/Example_NEM12_powercor.csv"][0] = 48 * 3.333  # It gives its day twice, and the later holds.
    assert len(sums) > 20
    for name, total in sums.items():
        assert totals(load((folder / name).read_bytes())) == pytest.approx(total, abs=1e-4), name


@pytest.mark.parametrize(
    "cells",
    [
        lambda at: [at],
        lambda at: [at.date(), at.time()],
        lambda at: [45456 + at.hour / 24],
    ],
    ids=["date cells", "date and time cells", "serial numbers"],
)
def test_a_workbook_gives_its_finest_sheet(load, cells):
    rows = [[*cells(hour.start.replace(tzinfo=None)), hour.drawn] for hour in hours()]
    head = [*["Datum", "Uhrzeit"][: len(rows[0]) - 1], "Verbrauch (kWh)"]
    days = [["Tag", "Verbrauch (kWh)"], ["13.06.2024", 12], ["14.06.2024", None]]
    book = workbook(Info=[["Kunde", "Ash"]], Tage=days, Stunden=[["Lastgang"], [], head, *rows])
    assert energy(load(book).histories[0]) == expected("i")


def test_the_files_of_an_archive_are_one_history(load):
    packed = zipped(a=DRAWN, again=DRAWN, b=gzip.compress(FED.encode()), readme="Thank you.")
    assert energy(load(packed).histories[0]) == expected("ie")


def test_parts_that_disagree_are_refused_and_can_be_chosen(load):
    packed = zipped(old=DRAWN, new=DRAWN.replace("0,250", "1,25"))
    with pytest.raises(Refused, match=r"another import for this time; .* --sheet"):
        load(packed)
    assert totals(load(packed, sheet="new")) == (20, 0)


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16", "utf-16-be", "utf-8-sig"])
def test_words_are_known_in_any_encoding(load, encoding):
    text = written("Čas;Spotřeba [kWh];Přetok [kWh]", lambda h: f"{h.start:%d.%m.%Y %H:%M};{h.d};{h.f}")
    assert energy(load(text.encode(encoding)).histories[0]) == expected("ie")


def nem12(*records):
    return "\n".join(["100,NEM12", "200,NMI0000001,E1B1,1,E1,N1,M1,Wh,30,", *records, "900"])


def test_nem12_is_in_market_time_and_a_null_interval_is_a_gap(load):
    (home,) = load(
        nem12("300,20240613," + "500," * 48 + "V,,,,", "400,1,46,S14,1,", "400,47,48,N,,")
    ).histories
    assert (home.start[0], len(home.start), home.import_mwh.sum()) == (1718236800 - 10 * 3600, 46, 23_000_000)


def test_nem12_says_how_many_values_were_not_measured(load):
    read = load(nem12("300,20240613," + "500," * 48 + "V,,,,", "400,1,40,A,,", "400,41,48,E52,,"))
    assert totals(read) == (24, 0) and "estimated or substituted 8 values" in " ".join(read.notes)


def test_of_a_nem12_day_given_twice_the_later_update_holds_but_for_its_nulls(load):
    newer = "300,20240613," + "500," * 48 + "V,,,20240620000000,", "400,1,46,A,,", "400,47,48,N,,"
    older = "300,20240613," + "100," * 48 + "S14,1,,20240614000000,"
    assert totals(load(nem12(*newer, older))) == totals(load(nem12(older, *newer))) == (23.2, 0)


def test_a_nem12_quality_for_intervals_outside_the_day_is_refused(load):
    with pytest.raises(Refused, match="line 4: intervals 0 to 2 are not among the day's 48"):
        load(nem12("300,20240613," + "500," * 48 + "V,,,,", "400,0,2,N,,"))


def test_a_nem12_day_that_is_cut_short_is_refused(load):
    with pytest.raises(Refused, match="line 3: a day of 30 minutes has 48 values, and this has 47"):
        load(nem12("300,20240613," + "500," * 47 + "A,,,20240614000000,"))


def test_a_nem12_record_of_no_known_kind_is_refused(load):
    with pytest.raises(Refused, match="line 3: the record begins with '30'"):
        load(nem12("30,20240613," + "500," * 48 + "A,"))


def green_button(*meters):
    entries = "".join(
        f'<entry><link rel="self" href="Type/{n}"/><e:ReadingType><e:uom>{uom}</e:uom><e:flowDirection>{flow}'
        f"</e:flowDirection><e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType></entry>"
        f'<entry><link rel="self" href="M/{n}"/><link rel="related" href="Type/{n}"/>'
        "<e:MeterReading/></entry>"
        f'<entry><link rel="self" href="M/{n}/Block"/><e:IntervalBlock><e:IntervalReading><e:timePeriod>'
        "<e:duration>900</e:duration><e:start>1718236800</e:start></e:timePeriod><e:value>2500</e:value>"
        "</e:IntervalReading></e:IntervalBlock></entry>"
        for n, (uom, flow, power) in enumerate(meters)
    )
    return f'<feed xmlns:e="http://naesb.org/espi">{entries}</feed>'


def test_green_button_readings_take_unit_and_direction_from_their_links(load):
    assert totals(load(green_button((72, 1, 0), (72, 19, -1), (169, 1, 0)))) == (2.5, 0.25)


def test_green_button_peak_demand_is_not_taken_for_energy(load):
    peak = green_button((38, 1, 0)).replace("<e:uom>", "<e:dataQualifier>8</e:dataQualifier><e:uom>")
    with pytest.raises(Refused, match="without Green Button readings"):
        load(peak)
    assert totals(load(peak.replace(">8<", ">2<"))) == (0.625, 0)


@pytest.mark.parametrize("first", [(38, 1, 0), (72, 4, -2)], ids=["power", "net"])
def test_green_button_energy_in_each_direction_holds_wherever_it_stands(load, first):
    assert totals(load(green_button(first, (72, 1, 0), (72, 19, -1)))) == (2.5, 0.25)


def far_corner():
    book, saved = Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: gzip.compress(b"0\n" * (2 << 20)), "unpacks to more than 1 MB"),
        (lambda: zipped(a=b"0\n" * (2 << 20)), "unpacks to more than 1 MB"),
        (lambda: zipped(a=zipped(a=zipped(a=zipped(a=DRAWN)))), "packed more than 3 deep"),
        (lambda: zipped(**{str(n): "" for n in range(1001)}), "more than 1,000 files"),
        (lambda: zipped(a=DRAWN)[:-30], "damaged or cut short"),
        (far_corner, "more than 30,000,000 cells"),
        (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares XML entities"),
        (lambda: "<a>" * 51, "nested more than 50 deep"),
        (lambda: green_button((72, 1, 0))[:-9], "damaged or cut short"),
        (lambda: "x" * (2 << 20), "longer than 1 MB"),
    ],
)
def test_a_file_past_a_limit_is_refused(load, monkeypatch, content, cause):
    monkeypatch.setattr(unpacking, "ALWAYS_UNPACKED", 1 << 20)
    with pytest.raises(Refused, match=cause):
        load(content())
