"""The manual's pages: what is made from the code, the links, and the examples."""

import re
import runpy
import shlex

import pytest
import yaml
from typer.main import get_command

from commonwatt_adapters.api import load_case, solve
from commonwatt_adapters.cli.app import app
from commonwatt_adapters.configuration.config import read_config
from tests.builders import description
from tests.servers import ROOT

PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
BATTERY = {"kind": "battery", "capacity_kwh": 8, "charge_kw": 3, "discharge_kw": 3}
PANELS = {"kind": "pv", "peak_kw": 5}
MEMBERS = [{"id": "ash", "assets": [PANELS, BATTERY]}, {"id": "birch", "assets": [PANELS]}]


def blocks(language, only=""):
    texts = (text for page, text in sorted(PAGES.items()) if page.as_posix().endswith(only))
    return [block for text in texts for block in re.findall(rf"```(?:{language})\n(.*?)```", text, re.DOTALL)]


def is_a_case(block):
    return isinstance(yaml.safe_load(block).get("mechanism"), str)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", PAGES[page], flags=re.DOTALL), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_reference_is_what_the_code_declares():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))["pages"]()
    assert [page.name for page, text in made.items() if PAGES[page] != text] == []


def test_every_link_leads_to_a_file_and_a_heading():
    links = [(page, link) for page, text in PAGES.items() for link in re.findall(r"\]\(([^):]+)\)", text)]
    for page, link in links:
        file, _, anchor = link.partition("#")
        target = (page.parent / file).resolve() if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{page.name}: {link}"
    assert links


def test_the_code_and_the_examples_name_only_pages_that_exist():
    files = [
        file for folder in ("adapters", "config", "daemon", "deploy") for file in ROOT.glob(f"{folder}/**/*")
    ]
    texts = [
        file.read_text(encoding="utf-8")
        for file in files
        if file.suffix in (".py", ".yaml", ".html", ".conf")
    ]
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("block", [block for block in blocks("yaml") if not is_a_case(block)], ids=len)
def test_each_piece_of_configuration_is_valid(block, tmp_path):
    for secret in re.findall(r"[\w-]+-password|\w+\.pem", block):
        (tmp_path / secret).write_text("made up")
    whole = description(mechanism={"kind": "sharing"}, members=MEMBERS) | yaml.safe_load(block)
    (tmp_path / "elm.yaml").write_text(yaml.safe_dump(whole))
    assert read_config(tmp_path / "elm.yaml").community.id == "elm"


def test_the_cases_give_what_their_page_says(tmp_path):
    results = []
    for block in blocks("yaml", "cases.md"):
        (tmp_path / "case.yaml").write_text(block)
        results.append(solve(load_case(tmp_path / "case.yaml")))
    ramp, table = results
    assert ramp["generation_kw"]["chp"] == pytest.approx([50, 80, 100, 100])
    assert table["shares"] == pytest.approx({"pv": -94.535, "load": 229.575, "cars": 80})


def test_every_command_line_is_one_that_the_program_takes():
    commands = get_command(app).commands
    lines = re.findall(
        r"(?:^|\$ |bin/|exec commonwatt )commonwatt ([a-z].*)", "".join(blocks("sh|console")), re.MULTILINE
    )
    for line in lines:
        name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        assert commands[name].make_context(name, arguments).args == [], line
    assert len(lines) > 15
