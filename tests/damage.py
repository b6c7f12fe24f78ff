"""Sound inputs with something broken in them, for fuzzing parsers."""

import re
from copy import deepcopy
from random import Random

from hypothesis import strategies as st

randoms = st.builds(Random, st.integers())

WORDS = ["", "0", "-1", "0.5", "1e-320", "1e308", "1e999", "1e99999999999999999999", "9" * 19, "9" * 400, "x"]
WORDS += ["NaN", "sNaN", "-Infinity", "²", "٣", "\0", '"', ",", "<", "../x", "Europe", "PT0M", "PT999H"]
WORDS += ["0001-01-01T00:00:00", "9999-12-31T23:59:59-12:00", "1969-12-31 23:59", "2025-10-26T02:30:00"]
VALUES = [None, True, [], {}, [[]], [None, 1], {"a": 1}, 0, -1, 1e-320, 1e308, -1e308, 2**63, 10**400]
VALUES += [float("nan"), float("inf"), "\ud800", *WORDS]


def damaged_tree(tree, random):
    """One value is replaced or dropped, or one key renamed."""
    root = [deepcopy(tree)]
    places = [(root, 0)]
    for parent, key in places:
        if isinstance(node := parent[key], dict | list):
            places += [(node, inner) for inner in (node if isinstance(node, dict) else range(len(node)))]
    (parent, key), how = random.choice(places), random.random()
    if how < 0.7 or parent is root:
        parent[key] = deepcopy(random.choice(VALUES))
    elif how < 0.85 and isinstance(parent, dict):
        parent[random.choice(WORDS)] = parent.pop(key)
    else:
        del parent[key]
    return root[0]


def damaged_text(text, random):
    """One word is replaced."""
    words = re.split(r'([,;<>"\n]+)', text)
    words[random.randrange(len(words))] = random.choice(WORDS)
    return "".join(words)


def damaged_bytes(content, random):
    at = random.randrange(len(content))
    return content[:at] + (random.randbytes(1) + content[at + 1 :] if random.random() < 0.9 else b"")
