from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.inputs.fast_reading import fast_reading
from commonwatt.inputs.messages import milliwatt_hours
from commonwatt.inputs.readings import reading_by_model
from commonwatt.metering.readings import AHEAD_SECONDS
from commonwatt.schema import Refused
from commonwatt_adapters.documents.problems import describe

NOW = 1_749_038_400
TIMES = ["2025-06-04T00:00:00+02:00", "2025-06-03T10:00:00.6Z", "20250603T1000-0330", "1990-01-01T00:00:00Z"]
EDGES = [None, True, False, "1", "0.5", "x", [], {}, -1, -0.0, 0, 1, 1 / 60, 0.016, 89280, 89280.5, 25_000]
EDGES += [25_000.000001, 5e-7, 1.5e-6, 1e12, -1e12, 10**12 + 1, 10**400, float("nan"), float("inf"), *TIMES]
EDGES += ["2025-06-05T11:45:00Z", "2025-06-05T11:45:01Z", "2025-06-05T12:00:01Z", "2025-06-04T00:00:00"]
EDGES += ["1989-12-31T23:59:59Z"]

kwh = st.floats(0, 100) | st.integers(0, 100)
state = {"soc": st.floats(0, 1), "power_kw": st.floats(-1e6, 1e6), "rssi": st.integers()}
sound = st.fixed_dictionaries(
    {"start": st.sampled_from(TIMES), "minutes": st.integers(1, 1440) | st.floats(1, 60), "import_kwh": kwh},
    optional={"export_kwh": kwh, **state},
) | st.fixed_dictionaries(
    {"time": st.sampled_from(TIMES), "export_total_kwh": kwh}, optional={"import_total_kwh": kwh, **state}
)
KEYS = ["start", "time", "minutes", "import_kwh", "export_kwh", "import_total_kwh", "export_total_kwh"]
KEYS += ["soc", "power_kw", "import_kWh", "import_mwh", "power_w", "Start"]


def by_the_models(message):
    try:
        return reading_by_model(message, NOW + AHEAD_SECONDS, describe)
    except Refused:
        return None


@given(st.integers(0, 10**15), st.sampled_from(["", "5", "49", "51", "24", "26", "75"]))
def test_energy_is_rounded_from_the_digits_that_were_written(mwh, beyond):
    kwh = float(f"{mwh // 10**6}.{mwh % 10**6:06}{beyond}")
    assert milliwatt_hours(kwh) == round(Decimal(repr(kwh)) * 10**6)


@given(sound)
def test_a_sound_reading_takes_the_fast_path_and_comes_out_the_same(message):
    assert fast_reading(message, NOW + AHEAD_SECONDS) == by_the_models(message) != None  # noqa: E711


@settings(max_examples=20)
@given(sound, st.sets(st.sampled_from(KEYS), max_size=2))
def test_the_fast_path_takes_nothing_that_the_models_refuse_or_read_otherwise(message, dropped):
    message = {key: value for key, value in message.items() if key not in dropped}
    for changed in (message, *(message | {key: value} for key in KEYS for value in EDGES)):
        if (fast := fast_reading(changed, NOW + AHEAD_SECONDS)) is not None:
            assert fast == by_the_models(changed), changed
