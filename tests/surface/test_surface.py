"""surface.txt has a line for each public name. No line of a release may ever go."""

import re
from pathlib import Path

import pytest

from tests.servers import ROOT
from tests.surface.declared import declared

LISTED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
# A bill's keys are the same wherever it appears, and are explained once, with the commands.
PAGES = {
    "case": ["cases"],
    "command": ["commands"],
    "configuration": ["configuration"],
    "heard": ["mqtt"],
    "logged": ["influxdb", "commands"],
    "metric": ["http"],
    "preset": ["gateways"],
    "printed": ["commands"],
    "published": ["mqtt", "commands"],
    "python": ["python"],
    "result": ["cases"],
    "route": ["http", "commands", "influxdb"],
}


def test_nothing_public_has_gone_and_nothing_has_become_public_unnoticed():
    pytest.importorskip("httpx")
    from tests.surface.observed import observed

    found = declared() | observed()
    # A key that was required may become optional, and its line of the release stays.
    gone = {line for line in LISTED - found if line.removesuffix(" (required)") not in found}
    assert sorted(gone) == [], "programs rely on these"
    assert sorted(found - LISTED) == [], "if these are meant to be public: python -m tests.surface"


@pytest.mark.parametrize("part", PAGES)
def test_the_reference_names_all_that_is_public(part):
    text = "".join((ROOT / f"docs/reference/{page}.md").read_text(encoding="utf-8") for page in PAGES[part])
    named = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))))
    lines = [line.removeprefix(part) for line in LISTED if re.match(rf"{part}\b", line)]
    names = {
        name for line in lines for name in re.findall(r"[A-Za-z]\w*", re.sub(r"<\w+>|\(required\)", "", line))
    }
    assert lines and sorted(names - named) == []
