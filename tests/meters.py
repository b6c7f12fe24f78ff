"""Seeded meters of every kind, sound and faulty."""

import numpy as np

from commonwatt.metering.readings import ABSENT, UNREAD, joined, readings


def intervals(random, start, end, seconds, shift=0):
    times = np.arange(start + shift, end, seconds)
    drawn, fed_in = random.integers(0, 300 * seconds, (2, len(times)))
    return readings(times, seconds, drawn, fed_in if random.random() < 0.7 else ABSENT)


def registers(random, start, end, seconds, jitter=0, kw=2):
    times = np.arange(start, end, seconds)
    counts = 10**9 + random.integers(0, 280 * kw * seconds, (2, len(times))).cumsum(axis=1)
    fed_in = [counts[1], counts[1], 0, ABSENT][random.integers(4)]
    return readings(times + random.integers(0, jitter + 1, len(times)), 0, counts[0], fed_in)


def registers_apart(random, start, end):
    """Each direction in a message of its own."""
    drawn = registers(random, start, end, 600)
    fed_in = readings(drawn["start"] + random.choice([0, 2]), 0, ABSENT, drawn["import_mwh"] // 2)
    drawn["export_mwh"] = ABSENT
    both = joined([drawn, fed_in])
    return both[both["start"].argsort(kind="stable")]


SOUND = {
    "quarter-hours": lambda *given: intervals(*given, 900),
    "5 minutes": lambda *given: intervals(*given, 300),
    "hours": lambda *given: intervals(*given, 3600),
    "shifted hours": lambda *given: intervals(*given, 7200, 77),
    "registers": lambda *given: registers(*given, 900),
    "late registers": lambda *given: registers(*given, 900, 20),
    "frequent registers": lambda *given: registers(*given, 300, 5),
    "registers apart": registers_apart,
    "daily registers": lambda *given: registers(*given, 86400, 900),
    "a factory's registers": lambda *given: registers(*given, 900, kw=150),
}


def spoiled(random, stored):
    """With one fault, in a stretch of readings."""
    stored, first = stored.copy(), random.integers(len(stored))
    some = slice(first, first + random.choice([1, 2, 8, 9, 40, 300]))
    channel = random.choice(["import_mwh", "export_mwh"])
    match random.integers(14):
        case 0 | 1 | 2:
            return np.delete(stored, some) if first else stored
        case 3:
            return stored[: first + 1] if random.integers(2) else stored[first:]
        case 4:
            stored[channel][some] = random.choice([0, ABSENT])
        case 5:
            stored[channel][some] += random.choice([10**8, 10**11])
        case 6:
            stored[channel][first:] //= 1000
        case 7:
            stored["estimated"][some] = True
        case 8:
            stored[channel][some] = np.where(stored["seconds"][some], UNREAD, ABSENT)
        case 9 | 10:
            again = stored[some].copy()
            again[channel] = ABSENT if random.random() < 0.3 else again[channel] + 1
            return joined([stored, again])
        case 11:
            return joined([stored, readings(stored["start"][some], 0, soc=0.5)])
        case 12:
            return joined(
                [stored, readings(stored["start"][first], random.choice([900, 5000]), 7, 0, from_file=True)]
            )
        case 13:
            return joined([stored, readings(stored["start"][first] + 10**6, 0, 10**10)])
    return stored


def store_all_kinds(random, ledger, meters, start, end):
    """Over several entries, in no order, and some packed."""
    entries = [{} for _ in range(4)]
    for meter in meters:
        stored = SOUND[random.choice(list(SOUND))](random, start, end)
        for _ in range(random.integers(3)):
            stored = spoiled(random, stored)
        parts = np.split(stored, np.sort(random.integers(len(stored) + 1, size=3)))
        for entry, part in zip(random.permutation(4), parts, strict=True):
            entries[entry][meter] = part
    for new in entries:
        ledger.store(new, packed=bool(random.integers(2)))


def assert_same(found, expected):
    assert found.ids == expected.ids
    for name in ("import_mwh", "export_mwh", "quality"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name, strict=True)
