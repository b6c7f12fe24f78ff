import getpass
import json
from datetime import datetime, timedelta

import pytest

from tests.builders import description
from tests.operations.review.flats import HANDOVER, Flats


@pytest.fixture
def flat(run, tmp_path):
    """Ash's June is closed at 216.00, and birch's gateway has sent ten times as much for it."""
    settings = description(mechanism={"kind": "sharing"}, members=HANDOVER, data_dir=".", workers=1)
    (tmp_path / "elm.yaml").write_text(json.dumps(settings))
    flat = Flats(tmp_path, "2025-07-10 12:00", members=HANDOVER)
    flat.file("flat", "2025-06-01", [1] * 720)
    flat.close("2025-06")
    flat.send("flat", "2025-06-01", [10] * 720)
    return flat


def correction(run):
    return json.loads(run("settle elm.yaml --month 2025-06 --json"))["members"]["ash"]["correction"]


def test_what_is_held_is_listed_with_its_money_and_accepted_by_name(run, flat):
    (item,) = json.loads(run("review elm.yaml --json"))["held"]
    assert (item["meter"], item["members"], item["reason"]) == ("flat", ["ash"], "before_tenancy")
    assert (item["before"]["import_kwh"], item["after"]["import_kwh"]) == (720, 7200)
    assert item["months"] == [
        {"month": "2025-06", "closed": True, "currency": "EUR", "members": {"ash": "1944.00"}}
    ]
    assert "1944.00 EUR more" in run("review elm.yaml") and correction(run) == "0.00"
    assert "Nothing is held" in run("review elm.yaml --month 2025-07")
    assert "accepted by Olga" in run(f"review elm.yaml --accept {item['id']} --by Olga")
    assert "already, by Olga" in run(f"review elm.yaml --accept {item['id']}")
    assert correction(run) == "1944.00" and run("verify elm.yaml --month 2025-06")
    (decided,) = json.loads(run("review elm.yaml --decided --json"))["decided"]
    assert (decided["id"], decided["accepted"], decided["by"]) == (item["id"], True, "Olga")


def test_a_wrong_id_decides_nothing_and_the_user_decides_by_default(run, flat):
    (item,) = json.loads(run("review elm.yaml --json --brief"))["held"]
    for wrong in ("1", "9" * 30, "x", "flat@2025-06-31", "flat@2025-06-01", "flat@0001-01-01", "@"):
        assert "nothing is held under" in run(f"review elm.yaml --refuse {item['id']} {wrong}", fails=True)
    assert "say what to accept" in run("review elm.yaml --accept", fails=True)
    assert "exactly one" in run(f"review elm.yaml --accept --refuse {item['id']}", fails=True)
    assert "Nothing has been decided" in run("review elm.yaml --decided")
    run(f"review elm.yaml --refuse {item['id']}")
    assert f"refused  {getpass.getuser()}" in run("review elm.yaml --decided") and correction(run) == "0.00"


def test_a_leap_is_told_by_meters_and_decided_by_review(run, flat):
    flat.at("2025-08-02")
    flat.count("flat", "2025-07-01", [1200 + 10 * n + 3000 * (n > 14) for n in range(32)], 1440)
    (leap,) = json.loads(run("meters elm.yaml --month 2025-07 --json"))["meters"]["birch"]["leaps"]
    assert (leap["id"], leap["kwh"], leap["direction"]) == ("flat@2025-07-15", 3010, "import")
    assert "leaps by 3,010.0 kWh" in run("meters elm.yaml --month 2025-07")
    assert "900.00 EUR more" in run("review elm.yaml flat@2025-07-15")
    run("review elm.yaml --refuse flat@2025-07-15")
    assert "refused" in run("meters elm.yaml --month 2025-07")


def test_without_a_ledger_nothing_is_held_and_none_is_made(run, tmp_path):
    assert "Nothing is held" in run("review elm.yaml") and [*tmp_path.iterdir()] == [tmp_path / "elm.yaml"]


@pytest.mark.parametrize(("minutes", "leap"), [(1440, 3000), (60, 3000)])
def test_a_swapped_meter_in_a_file_of_registers_is_told_and_not_billed(run, tmp_path, minutes, leap):
    start, steps = datetime.fromisoformat("2025-06-01T00:00+02:00"), 30 * 1440 // minutes
    counts = (1200 + n * minutes / 144 + leap * (n > steps // 2) for n in range(steps + 1))
    rows = [
        f"{(start + timedelta(minutes=n * minutes)).isoformat()},{kwh:.4f}" for n, kwh in enumerate(counts)
    ]
    (tmp_path / "counts.csv").write_text("\n".join(["time,Import register kWh", *rows]))

    def bill():
        return json.loads(run("settle elm.yaml --month 2025-06 --json"))["members"]["ash"]

    for _ in range(2):
        assert "Warning: The import count of ash leaps by" in run("import elm.yaml counts.csv --member ash")
    assert bill()["total"] == "90.00" and bill()["remarks"]
    assert "leap" in run("meters elm.yaml --month 2025-06")
    assert bill()["remarks"][0] in run("explain elm.yaml --month 2025-06 --member ash")
    (item,) = json.loads(run("review elm.yaml --json"))["held"]
    assert item["months"][0]["members"] == {"ash": f"{0.3 * leap:.2f}"}
    run(f"review elm.yaml --accept {item['id']}")
    assert "Warning" not in run("import elm.yaml counts.csv --member ash")
    assert (bill()["total"], bill()["remarks"]) == (f"{90 + 0.3 * leap:.2f}", [])
