import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.metering.energy import Quality
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import joined, readings, without_repeats

NOON = 1_749_038_400


def interval(minute, minutes, mwh, **more):
    return readings(NOON + 60 * minute, 60 * minutes, mwh, 0, **more)


def register(minute, mwh):
    return readings(NOON + 60 * minute, 0, mwh)


def slots(*parts, count=4):
    """Import in each slot from noon, or None for one that lacks a full reading."""
    stored = joined(list(parts))
    stored["entry"] = np.arange(len(stored))
    energy = quarter_hours({"ash": stored}, NOON, NOON + 900 * count)
    found = zip(energy.import_mwh[0].tolist(), energy.quality[0], strict=True)
    return [None if quality <= Quality.PARTIAL and not mwh else mwh for mwh, quality in found]


def test_an_hour_is_split_into_whole_units_that_add_up():
    assert slots(interval(0, 60, 10)) == [2, 3, 2, 3]


def test_short_intervals_are_summed_and_one_across_a_boundary_is_divided():
    assert slots(interval(0, 10, 100), interval(10, 10, 100), interval(20, 10, 100)) == [150, 150, None, None]


def test_a_gap_is_not_a_zero():
    assert slots(interval(0, 15, 0), interval(30, 15, 7)) == [0, None, 7, None]


def test_a_slot_that_is_half_covered_says_so():
    assert quarter_hours({"ash": interval(0, 5, 9)}, NOON, NOON + 900).quality[0, 0] == Quality.PARTIAL


def test_a_duplicate_changes_nothing_and_a_correction_replaces():
    assert slots(interval(0, 15, 5), interval(0, 15, 5), interval(15, 15, 5), interval(15, 15, 8))[:2] == [
        5,
        8,
    ]


def test_registers_give_the_energy_between_them_in_any_order():
    assert slots(register(45, 1600), register(0, 1000), register(15, 1100)) == [100, 250, 250, None]


def test_registers_and_intervals_of_the_same_time_are_not_added():
    assert slots(register(0, 1000), register(15, 1100), interval(0, 15, 99))[0] == 100


def test_a_later_file_corrects_registers():
    assert slots(register(0, 1000), register(15, 1100), interval(0, 15, 99, from_file=True))[0] == 99


def test_a_register_that_is_reset_gives_a_gap_and_goes_on():
    counts = register(0, 5000), register(15, 5100), register(30, 10), register(45, 60)
    assert slots(*counts) == [100, None, 50, None]


def test_a_register_that_says_zero_once_loses_and_invents_nothing():
    counts = register(0, 5000), register(15, 5100), register(30, 0), register(45, 5300)
    assert slots(*counts) == [100, 100, 100, None]


def test_meters_do_not_leak_into_each_other():
    energy = quarter_hours({"ash": interval(15, 60, 400), "birch": interval(-30, 45, 90)}, NOON, NOON + 1800)
    assert energy.import_mwh.tolist() == [[0, 100], [30, 0]]


def test_only_what_differs_from_the_newest_reading_is_news():
    known = joined([interval(0, 15, 5), interval(15, 15, 5), interval(15, 15, 8)])
    offered = joined([interval(0, 15, 5), interval(15, 15, 5), interval(30, 15, 5)])
    assert (without_repeats(known, offered)["start"] - NOON).tolist() == [900, 1800]


pieces = st.lists(st.tuples(st.integers(1, 200), st.integers(0, 10**13)), min_size=1, max_size=20)


@given(pieces, st.randoms(use_true_random=False))
def test_energy_is_kept_to_the_unit_whatever_the_lengths_order_and_repeats(pieces, random):
    starts = np.cumsum([7] + [minutes for minutes, _ in pieces]).tolist()
    parts = [interval(start, *piece) for start, piece in zip(starts, pieces, strict=False)]
    sent = parts + random.choices(parts, k=3)
    random.shuffle(sent)
    assert slots(*sent, count=270) == slots(*parts, count=270)
    assert sum(filter(None, slots(*sent, count=270))) == sum(mwh for _, mwh in pieces)


@given(pieces, st.integers(1, 269))
def test_a_slot_has_the_same_energy_whichever_span_is_asked_for(pieces, cut):
    counts = np.cumsum([(0, 1), *((minutes, mwh % 10**6) for minutes, mwh in pieces)], axis=0).tolist()
    stored = {"ash": joined([register(minute, mwh) for minute, mwh in counts])}
    whole = quarter_hours(stored, NOON, NOON + 900 * 270).import_mwh[0]
    assert (
        quarter_hours(stored, NOON + 900 * cut, NOON + 900 * 270).import_mwh[0].tolist()
        == whole[cut:].tolist()
    )
    assert whole.sum() == counts[-1][1] - 1
