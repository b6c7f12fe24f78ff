import pytest
from pydantic import ValidationError

from tests.optimisation.schedule.cases import battery, car, directrix, load


@pytest.mark.parametrize(
    ("assets", "changes", "place", "cause"),
    [
        ([load([1, 1])], {"directrix": [1, 1, 1]}, "directrix", "has 3 values, but the other series have 2"),
        ([], {"directrix": [1, -1]}, "directrix", "must add up to more than 0"),
        ([], {"gamma": 0}, "gamma", "must be above 0"),
        ([], {"scoring_minutes": 90}, "scoring_minutes", "a multiple of slot_minutes (60)"),
        ([battery(), battery()], {}, "members.0.assets.1.id", "a second time"),
        ([battery(min_soc=10)], {}, "members.0.assets.0.battery.min_soc", "write 0.10"),
        ([car(departure_slot=3)], {}, "members.0.assets.0.departure_slot", "the day ends at 2"),
        (
            [car(arrival_slot=2, departure_slot=1)],
            {},
            "members.0.assets.0.ev.departure_slot",
            "before arrival",
        ),
        ([{"id": "x", "kind": "elastic_load"}], {}, "members.0.assets.0.kind", "use a load with shift_kw"),
    ],
)
def test_a_bad_case_is_refused_with_its_place_and_cause(assets, changes, place, cause):
    with pytest.raises(ValidationError) as refusal:
        directrix(*assets, **changes)
    error = refusal.value.errors()[0]
    assert ".".join(map(str, (*error["loc"], *getattr(error["ctx"]["error"], "at", ())))) == place
    assert cause in error["msg"]
