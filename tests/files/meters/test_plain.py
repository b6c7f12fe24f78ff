from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters import table as tables
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.reader import read_meter_file

VIENNA = ZoneInfo("Europe/Vienna")
HEADER = "time,member,import_kwh,export_kwh\n"
TWO_HOURS = HEADER + "2024-06-01T12:00:00+02:00,a,1.5,0\n2024-06-01T13:00:00+02:00,a,1234.25,0.5\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("meters") / "meters.csv"

    def read(text, zone=VIENNA, progress=None, **options):
        path.write_text(text, encoding="utf-8")
        return read_meter_file(path, zone, Hints(**options), progress=progress).histories

    return read


def rows(*times, member="a"):
    """Row n imports n kWh."""
    return "".join(f"{time},{member},{n},0\n" for n, time in enumerate(times, start=1))


def june(*clocks, member="a"):
    return rows(*(f"2024-06-01 {clock}" for clock in clocks), member=member)


def table(history):
    """Start in UTC, minutes, import and export in kWh."""
    starts = [f"{datetime.fromtimestamp(start, UTC):%m-%d %H:%M}" for start in history.start]
    return list(
        zip(starts, history.seconds / 60, history.import_mwh / 1e6, history.export_mwh / 1e6, strict=True)
    )


def test_load_and_solar_net_to_import_or_export(read):
    (home,) = read("time,member,load_kwh,pv_kwh\n2024-06-01T12:00Z,a,0.3,0.1\n2024-06-01T12:15Z,a,1,3\n")
    assert table(home) == [("06-01 12:00", 15, 0.2, 0), ("06-01 12:15", 15, 0, 2)]
    assert (home.name, home.first_line, home.pv_mwh.tolist()) == ("a", 2, [100_000, 3_000_000])


@pytest.mark.parametrize(
    "text",
    [
        TWO_HOURS,
        TWO_HOURS + TWO_HOURS,
        TWO_HOURS.replace(",", ";").replace(".", ","),
        TWO_HOURS.replace(",", "\t").replace(".", ","),
        TWO_HOURS.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        TWO_HOURS.replace("1234.25", '"1,234.25"'),
        TWO_HOURS.replace("1.5", '"1,500"').replace("1234.25", '"1234,25"').replace("0.5", '"0,5"'),
        TWO_HOURS.replace(",", " , "),
        TWO_HOURS.replace("\n", ",\n"),
        TWO_HOURS.replace("\n", ',"a note,\nof two lines"\n').replace('"a note,\nof two lines"', "note", 1),
        TWO_HOURS.replace(HEADER, " Time ,MEMBER,Import kWh,Export (kWh)\n"),
        "Readings of June\n\n" + TWO_HOURS + ",,,\n\n# checked\n",
        TWO_HOURS.replace("+02:00", ""),
        TWO_HOURS.replace("2024-06-01T", "1.6.2024 ").replace(":00+02:00", ""),
        TWO_HOURS.replace("T12:00:00+02:00", " 10:00 UTC").replace("T13:00:00+02:00", "T11:00:00.000Z"),
        TWO_HOURS.replace("T12:00:00+02:00", " 12:00 PM").replace("T13:00:00+02:00", " 1:00 pm"),
        "export_kwh,time,import_kwh,member\n0.5,2024-06-01 13:00,1234.25,a\n0,2024-06-01 12:00,1.5,a",
    ],
)
def test_the_same_readings_are_read_however_they_are_spelled(read, text):
    (home,) = read(text)
    assert table(home) == [("06-01 10:00", 60, 1.5, 0), ("06-01 11:00", 60, 1234.25, 0.5)]
    assert home.pv_mwh is None


def test_each_member_has_a_length_of_its_own(read):
    homes = read(HEADER + june("12:00", "12:01") + june("12:00", "13:00", member="b"))
    assert [home.seconds.tolist() for home in homes] == [[60, 60], [3600, 3600]]


def test_a_member_with_one_row_has_the_length_of_the_others(read):
    assert read(HEADER + june("12:00", "12:30") + june("12:00", member="b"))[1].seconds.tolist() == [1800]


def test_gaps_and_blank_cells_are_neither_zeros_nor_longer_intervals(read):
    (home,) = read(HEADER + june("12:00", "13:00", "17:00") + "2024-06-01 12:15,a,,\n2024-06-01 12:30,a,4,\n")
    assert table(home) == [("06-01 10:00", 15, 1, 0), ("06-01 11:00", 15, 2, 0), ("06-01 15:00", 15, 3, 0)]
    assert home.blank_rows == 2


def test_a_direction_that_is_blank_throughout_is_absent(read):
    (home,) = read(HEADER + june("12:00", "13:00").replace(",0\n", ",\n"))
    assert (home.import_mwh.tolist(), home.export_mwh.tolist()) == ([1_000_000, 2_000_000], [-1, -1])


def test_a_reading_fills_a_blank_row_of_the_same_time(read):
    (home,) = read(HEADER + "2024-06-01 12:00,a,,\n" + june("12:00", "13:00"))
    assert (len(home.start), home.blank_rows) == (2, 0)


def test_minutes_say_what_the_content_cannot(read):
    assert table(read(HEADER + june("12:00"), minutes=5)[0]) == [("06-01 10:00", 5, 1, 0)]
    assert read(TWO_HOURS, minutes=15)[0].seconds.tolist() == [900, 900]


def test_stamps_may_end_their_intervals(read):
    (home,) = read(HEADER + june("23:45", "24:00"), stamps="end")
    assert table(home) == [("06-01 21:30", 15, 1, 0), ("06-01 21:45", 15, 2, 0)]


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_autumn_hour_comes_twice_in_the_order_of_the_file(read, direction, copies):
    lines = rows(*(f"2024-10-27 {t}" for t in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")))
    (home,) = read(HEADER + "".join(lines.splitlines(keepends=True)[::direction]) * copies)
    assert (home.start - home.start[0]).tolist() == [1800 * n for n in range(6)]
    assert (home.import_mwh / 1e6).tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(("hours", "copies", "readings"), [("1223", 1, 4), ("1223", 2, 4), ("01234", 2, 5)])
def test_equal_rows_in_the_autumn_hour_are_told_from_duplicates(read, hours, copies, readings):
    (home,) = read(HEADER + "".join(f"2024-10-27 0{hour}:00,a,1,0\n" for hour in hours) * copies)
    assert len(home.start) == readings


def test_the_spring_hour_may_be_blank_or_end_an_interval(read):
    (blank,) = read(HEADER + rows("2024-03-31 01:00", "2024-03-31 03:00") + "2024-03-31 02:00,a,,\n")
    (ended,) = read(HEADER + rows("2024-03-31 02:00", "2024-03-31 04:00"), stamps="end")
    assert table(blank) == table(ended) == [("03-31 00:00", 60, 1, 0), ("03-31 01:00", 60, 2, 0)]


@pytest.mark.parametrize(
    ("zone", "times", "options", "hours"),
    [
        ("Europe/Vienna", ["2024-03-30", "2024-03-31", "2024-04-03"], {}, [24, 23, 24]),
        ("Europe/Vienna", ["2024-10-26", "2024-10-27"], {}, [24, 25]),
        ("Europe/Vienna", ["2024-10-27", "2024-10-28"], {"stamps": "end"}, [24, 25]),
        ("Europe/Vienna", ["2024-10-27"], {"minutes": 1440}, [25]),
        ("Europe/Vienna", ["2024-03-30T00:00Z", "2024-03-31T00:00Z", "2024-04-01T00:00Z"], {}, [24, 24, 24]),
        ("America/Santiago", ["2024-09-07", "2024-09-08", "2024-09-09"], {}, [24, 23, 24]),
        ("Europe/Vienna", ["2024-03-18", "2024-03-25"], {}, [168, 167]),
        ("Europe/Vienna", ["2024-02-01", "2024-03-01", "2024-06-01"], {}, [29 * 24, 31 * 24 - 1, 30 * 24]),
        ("Europe/Vienna", ["2024-01", "2024-02"], {"stamps": "end"}, [31 * 24, 31 * 24]),
        ("America/Denver", ["2024-01-01T00:00Z", "2024-02-01T00:00Z"], {}, [31 * 24, 29 * 24]),
    ],
)
def test_days_weeks_and_months_follow_the_calendar(read, zone, times, options, hours):
    assert (read(HEADER + rows(*times), ZoneInfo(zone), **options)[0].seconds / 3600).tolist() == hours


def test_member_names_the_owner_of_a_file_without_that_column(read):
    assert read(TWO_HOURS.replace("member,", "").replace(",a,", ","), member="b07")[0].name == "b07"


def test_member_picks_one_whatever_is_wrong_with_the_others(read):
    assert [home.name for home in read(TWO_HOURS + "2024-06-01 12:00,b,-1,x\n", member="a")] == ["a"]


def test_an_export_is_read_back_without_what_was_not_measured(read):
    (meter,) = read(
        "meter,start,minutes,import_kwh,export_kwh,quality\n"
        "m,2024-06-01T12:00:00+02:00,15,0.000001,2,measured\n"
        "m,2024-06-01T12:15:00+02:00,15,1,0,estimated\n"
        "m,2024-06-01T14:00:00+02:00,60,3,0,measured\n"
    )
    assert (table(meter), meter.blank_rows) == (
        [("06-01 10:00", 15, 0.000001, 2), ("06-01 12:00", 60, 3, 0)],
        1,
    )


def test_a_file_read_in_parts_loses_no_row_and_shows_progress(read, monkeypatch):
    shown = []

    def progress(parts):
        for part in parts:
            yield part
            shown.append(part)

    whole = table(read(TWO_HOURS)[0])
    monkeypatch.setattr(tables, "CHARACTERS_AT_ONCE", 10)
    assert table(read(TWO_HOURS, progress=progress)[0]) == whole
    assert shown == list(range(0, len(TWO_HOURS), 10))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-06-01 14:00,a,-1,0", "import_kwh is -1; it cannot be negative"),
        ("2024-06-01 14:00,a,inf,0", "import_kwh is 'inf'; it must be a number"),
        ("2024-06-01 14:00,a,1e999,0", "import_kwh is '1e999'; that is not plausible"),
        (
            '2024-06-01 14:00,a,"1,234",0',
            "import_kwh is '1,234'; other rows have '.', so use one decimal mark",
        ),
        ("2024-06-01 14:00,a,1,5,0,5", "the header has 4 cells and this row has 6; with decimal commas"),
        ("2024-06-01 14:00,a,1", "the header has 4 cells and this row has 3"),
        ('2024-06-01 14:00,a,1,"0\n2024-06-01 15:00,a,1,0', "a cell does not end"),
        ("2024-06-01 14:00,,1,0", "member is empty"),
        ("2024-06-01 12:00,a,9,0", "a has other values for the same time on line 2"),
        ("2024-06-31 14:00,a,1,0", "time is '2024-06-31 14:00'; write a real time"),
        ("#####,a,1,0", "time is '#####'"),
        ("1970-01-01T00:00Z,a,1,0", "time is '1970-01-01T00:00Z'; write a real time"),
        ("2024-03-31 02:00,a,1,0", "time is '2024-03-31 02:00', which the clocks skipped in Europe/Vienna"),
    ],
)
def test_a_bad_row_is_refused_with_its_file_line_column_and_cause(read, row, cause):
    with pytest.raises(Refused) as caught:
        read(f"{TWO_HOURS}{row}\n")
    assert f"meters.csv, line 4: {cause}" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (HEADER, {}, "has no rows that hold a date"),
        (june("12:00", "13:00"), {}, "line 1: the readings could be in 'column 3', 'column 4'"),
        (TWO_HOURS.replace("member", "owner"), {}, "no column member; .* --member"),
        (TWO_HOURS, {"member": "b"}, "has no rows of 'b'; it has a"),
        (TWO_HOURS, {"minutes": 0}, "--minutes is 0"),
        (TWO_HOURS, {"minutes": 120}, "line 3: a has an interval that overlaps the one .* on line 2"),
        (HEADER + june("12:00"), {}, "line 2: a has only one row; .* --minutes"),
        (HEADER + june("12:00", "15:00"), {}, "could be a gap; .* --minutes"),
        (HEADER + "2024-06-01 12:00,a,1,0\n2024-06-02 12:00,a,1,0\n", {}, "could be a gap; .* --minutes"),
        (HEADER + june("12:00:00", "12:00:10"), {}, "lasts a minute or more"),
        (HEADER + june("12:00", "12:15", "12:37"), {}, "22 minutes apart here, but 15 minutes"),
        (
            HEADER + june("09:00", "10:00", "11:00", "12:00", "12:15"),
            {},
            "if the length changes, add a column",
        ),
        (HEADER + "2024-06-01,a,,\n2024-06-02,a,,\n", {}, "has no readings"),
        (HEADER + '2024-06-01,a,"1,234",0\n', {}, "could mark decimals or thousands; .* --decimal"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_file_that_leaves_doubt_is_refused_with_what_to_do(read, text, options, cause):
    with pytest.raises(Refused, match=cause):
        read(text, **options)


@given(
    st.sampled_from(["Europe/Vienna", "Australia/Sydney", "Asia/Kathmandu", "America/Santiago"]),
    st.sampled_from(["2024-03-30T22:00Z", "2024-04-06T13:00Z", "2024-10-26T22:00Z", "2024-04-07T01:00Z"]),
    st.sampled_from([1, 5, 15, 60]),
    st.lists(st.tuples(st.integers(0, 10**9), st.integers(0, 10**9)), min_size=2, max_size=24),
    st.none() | st.randoms(use_true_random=False),
)
def test_readings_come_back_exactly_in_local_time_or_shuffled_with_offsets(
    read, zone, first, minutes, mwh, random
):
    starts = [int(datetime.fromisoformat(first).timestamp()) + 60 * minutes * n for n in range(len(mwh))]
    moments = [datetime.fromtimestamp(start, ZoneInfo(zone)) for start in starts]
    lines = [
        f"{moment if random else moment.replace(tzinfo=None)},a,{drawn / 1e6},{fed_in / 1e6}\n"
        for moment, (drawn, fed_in) in zip(moments, mwh, strict=True)
    ]
    (home,) = read(
        HEADER + "".join(random.sample(lines * 2, 2 * len(lines)) if random else lines), ZoneInfo(zone)
    )
    assert (home.start.tolist(), set(home.seconds)) == (starts, {60 * minutes})
    assert list(zip(home.import_mwh, home.export_mwh, strict=True)) == mwh


@given(
    st.lists(
        st.tuples(st.integers(0, 110), st.integers(0, 6), st.text(',;"\n -+:.09eTZ', max_size=3)), max_size=3
    )
)
def test_a_damaged_file_is_refused_or_gives_sound_intervals(read, damage):
    text = TWO_HOURS
    for at, cut, typed in damage:
        text = text[:at] + typed + text[at + cut :]
    try:
        for home in read(text):
            assert (
                (home.seconds >= 60).all() and (home.import_mwh >= -1).all() and (home.export_mwh >= -1).all()
            )
            assert ((home.start + home.seconds)[:-1] <= home.start[1:]).all()
    except Refused as refusal:
        assert "meters.csv" in str(refusal)
