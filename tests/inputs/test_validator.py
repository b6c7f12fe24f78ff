import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.inputs.payloads import decode
from commonwatt.inputs.validator import InputValidator, UnknownSubject
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt_adapters.documents.problems import describe
from tests.builders import description

NOW = 1_749_038_400
START = "2025-06-04T12:00:00Z"


@pytest.fixture(scope="module")
def validator():
    return InputValidator(Settings.model_validate(description(mechanism={"kind": "sharing"})), describe)


def test_a_source_gets_a_record_from_a_plain_dictionary(validator):
    signal = validator.signal("import_price", {"start": START, "minutes": 60, "values": [0.2, -0.1]}, NOW)
    assert (signal.start, signal.end, signal.values.tolist()) == (NOW, NOW + 7200, [0.2, -0.1])
    with pytest.raises(Refused, match=r"values\[1\] is 'n/a'; it must be a number"):
        validator.signal("import_price", {"start": START, "minutes": 60, "values": [0.2, "n/a"]}, NOW)


def test_a_list_of_readings_is_divided_into_the_valid_the_early_and_a_fault(validator):
    reading = {"start": START, "minutes": 15, "import_kwh": 0.25}
    message = [reading, reading | {"import_kwh": -1}, reading | {"start": "2026-01-01T00:00:00Z"}]
    valid, early, offered, fault = validator.readings("ash", message, NOW)
    assert (valid["import_mwh"].tolist(), len(early), offered) == ([250_000], 1, 3)
    assert fault.startswith("reading 2 of 3: import_kwh is -1") and fault.endswith("(and 1 more)")
    with pytest.raises(UnknownSubject, match="no meter 'oak'"):
        validator.readings("oak", message, NOW)


@given(st.lists(st.floats() | st.integers() | st.text(st.characters(max_codepoint=0xE000))), st.booleans())
def test_a_payload_decodes_as_with_pythons_own_parser(values, has_byte_order_mark):
    payload = json.dumps(values).encode("utf-8-sig" if has_byte_order_mark else "utf-8")
    assert repr(decode(payload)) == repr(json.loads(payload))
