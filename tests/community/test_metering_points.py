from datetime import date

import pytest
from pydantic import ValidationError

from tests.builders import community

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "meter": "cellar"}


def test_meter_and_moves_are_a_shorthand_for_metering_points():
    short = {"id": "ash", "meter": "old", "moves": [{"from": "2025-06-10", "meter": "new"}]}
    points = [{"id": "old", "until": "2025-06-09"}, {"id": "new", "from": "2025-06-10"}]
    one, other = (
        community(members=[m]).members[0] for m in (short, {"id": "ash", "metering_points": points})
    )
    assert one.meter_spans() == other.meter_spans()
    assert [one.meters_on(date(2025, 6, day)) for day in (9, 10)] == [["old"], ["new"]]


@pytest.mark.parametrize("more", [{"meter": "a"}, {"moves": [{"from": "2025-06-10", "meter": "a"}]}])
def test_a_shorthand_beside_the_list_is_refused(more):
    with pytest.raises(ValidationError, match="cannot stand beside metering_points"):
        community(members=[{"id": "ash", "metering_points": ["house"], **more}])


def test_a_point_passes_to_another_member_but_no_day_of_it_is_billed_twice():
    def passing(first):
        ash = {"id": "ash", "metering_points": ["ash", {"id": "shop", "until": "2025-06-09"}]}
        return community(members=[ash, {"id": "birch", "metering_points": [{"id": "shop", "from": first}]}])

    owners = (passing("2025-06-10").meter_index.owner_on("shop", date(2025, 6, day)) for day in (9, 10))
    assert [owner.id for owner in owners] == ["ash", "birch"]
    with pytest.raises(ValidationError, match=r"'shop' a second time, while ash has it.*from and until"):
        passing("2025-06-09")
    with pytest.raises(ValidationError, match="'house' a second time, while ash has it"):
        community(members=[{"id": "ash", "metering_points": ["house", "house"]}])


def test_a_meter_passes_from_an_asset_to_its_replacement():
    def replaced(first):
        assets = [BATTERY | {"id": "old", "until": "2025-06-09"}, BATTERY | {"id": "new", "from": first}]
        return community(members=[{"id": "ash", "assets": assets}])

    elm = replaced("2025-06-10")
    assert [elm.meters_of(name, date(2025, 6, 10)) for name in ("old", "new")] == [[], ["cellar"]]
    with pytest.raises(ValidationError, match="'cellar' a second time, while old has it"):
        replaced("2025-06-09")
