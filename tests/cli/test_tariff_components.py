"""A component's own line is shown and explained wherever a bill is, and its name stays text."""

import csv
import json
from pathlib import Path

import pytest

from tests.bench import Bench
from tests.builders import description

NAME = "=Net_kw <b>#panic()"
LINE = f"energy/grid_fee:{NAME}"
EVENING = [{"from": "17:00", "to": "21:00", "price": 0.15}]
PARTS = [
    {"kind": "energy", "name": "Spot", "price": 0.9, "feed": True, "feed_factor": 0.001, "feed_markup": 0.02},
    {"kind": "grid_fee", "name": NAME, "price": 0, "periods": EVENING, "own_line": True},
]
RULE = "This is a grid fee per kWh. You paid 0.0250 a kWh on average, on your 24.0 kWh of what the community"


def prepare(run, priced_hours, parts=PARTS):
    """Ash draws 1 kW for a day on which the spot price is 100 a MWh."""
    terms = description(mechanism={"kind": "sharing"}, members=[{"id": "ash"}], tariff={"components": parts})
    Path("elm.yaml").write_text(json.dumps(terms))
    Bench(Path("var"), "2025-07-01 12:00").meter("ash", "2025-06-10 00:00", import_kwh=24, minutes=1440)
    rows = (f"2025-06-10T{hour:02}:00:00+02:00,100\n" for hour in range(priced_hours))
    Path("prices.csv").write_text("Start,Price [EUR/MWh]\n" + "".join(rows))
    return run("import elm.yaml prices.csv --as prices")


def bill(run):
    return json.loads(run("settle elm.yaml --month 2025-06 --json"))["members"]["ash"]


def test_a_spot_price_and_a_timed_grid_fee_add_up_on_every_form_of_the_bill(run):
    pypdf = pytest.importorskip("pypdf")
    prepare(run, 24)
    assert f"{NAME} is a grid fee per kWh" in run("settle elm.yaml --month 2025-06 --final")
    ash = bill(run)
    assert (ash["total"], ash["lines"]["energy"], ash["lines"][LINE]) == ("3.48", "2.88", "0.60")
    assert ash["own_lines"][LINE]["rule"].startswith(RULE)
    explained = json.loads(run("explain elm.yaml --month 2025-06 --member ash --day 2025-06-10 --json"))
    assert explained["days"]["2025-06-10"]["lines"] == pytest.approx(
        {"energy": 2.88, "adjustment": 0, LINE: 0.6}
    )
    assert explained["quarter_hours"][68][f"import_price/grid_fee:{NAME}"] == 0.15

    run("statements elm.yaml --month 2025-06")
    folder = Path("statements/2025-06")
    page = (folder / "2025-06-0001-ash.html").read_text()
    assert "=Net_kw &lt;b&gt;#panic()" in page and RULE in page
    assert "That comes to 3.48. This line is what is left after =Net_kw &lt;b&gt;#panic() (0.60)." in page
    assert NAME in pypdf.PdfReader(folder / "2025-06-0001-ash.pdf").pages[0].extract_text()
    (row,) = csv.DictReader((folder / "bills.csv").read_text(encoding="utf-8-sig").splitlines())
    assert row[LINE] == "0.60"


def test_a_components_fallback_price_is_named_and_is_replaced_when_the_price_comes(run):
    assert "No price has come for 1 h of tariff.components[Spot]" in " ".join(prepare(run, 23).split())
    ash = bill(run)
    assert ash["total"] == "4.26" and any("fallback price" in remark for remark in ash["remarks"])
    run("settle elm.yaml --month 2025-06 --final")
    prepare(run, 24)
    assert (bill(run)["total"], bill(run)["correction"]) == ("4.26", "-0.78")


def test_a_spot_price_of_one_name_for_import_and_export_is_stored_and_missed_for_both(run):
    said = " ".join(prepare(run, 23, [*PARTS, PARTS[0] | {"direction": "export"}]).split())
    assert "1 h of tariff.components[0] and 1 h of tariff.components[2]" in said
    assert bill(run)["total"] == "4.26"


def test_a_day_shows_the_price_of_each_component_in_each_quarter_hour(run):
    duty = {"kind": "levy", "name": "Duty", "price": 0.01, "periods": EVENING, "charged_on": "member"}
    prepare(run, 24, [*PARTS, duty])
    explain = "explain elm.yaml --month 2025-06 --member ash --day 2025-06-10"
    slots = json.loads(run(f"{explain} --json"))["quarter_hours"]
    assert [slots[n]["own_import/levy:Duty"] for n in (67, 68)] == [0.01, 0.15]
    assert all(title in run(explain) for title in ("Spot (import price)", "Duty (own import)"))
