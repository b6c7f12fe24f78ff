"""The 17 real homes of the CityLearn Challenge 2022, as a configuration."""

import csv
import json

from tests.builders import description

FONTANA = {"id": "elm", "timezone": "America/Los_Angeles", "currency": "USD", "holidays": {"country": "US"}}
# Simulated: a grid that wants demand at noon.
NOON_SHAPE = [4, 4, 4, 4, 4, 4, 3, 3, 4, 5, 6, 7, 7, 7, 6, 5, 4, 3, 2, 2, 2, 3, 3, 4]


def homes(shared, mechanism, equipped):
    members = []
    with (shared / "data/homes/members.csv").open() as file:
        for row in csv.DictReader(file):
            kw, efficiency = row["battery_kw"], row["battery_efficiency"]
            battery = {"kind": "battery", "capacity_kwh": row["battery_kwh"], "charge_kw": kw}
            battery |= {
                "discharge_kw": kw,
                "charge_efficiency": efficiency,
                "discharge_efficiency": efficiency,
            }
            assets = [{"kind": "pv", "peak_kw": row["pv_kw"]}, battery]
            members.append({"id": row["member"], "assets": assets if equipped else []})
    return description(
        community=FONTANA, mechanism=mechanism, members=members, allocation={"rule": "shapley"}
    )


def configured(folder, shared, mechanism, equipped):
    """The configuration's file, and the meter file."""
    (folder / "elm.yaml").write_text(json.dumps(homes(shared, mechanism, equipped)))
    return folder / "elm.yaml", shared / "data/homes/homes.csv.gz"
