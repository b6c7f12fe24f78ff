import json
from datetime import date
from typing import Literal

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pydantic import SecretStr, StrictInt, ValidationError

from commonwatt.community.community import Community
from commonwatt.inputs.messages import IntervalMessage
from commonwatt.schema import Frozen, Refused, Series
from commonwatt_adapters.documents.document import read_document
from commonwatt_adapters.documents.problems import describe

HEAD = """\
community: {id: elm, timezone: Europe/Vienna, currency: EUR}
tariff: {import_price: 0.30}
members:
"""
BATTERY = "kind: battery, capacity_kwh: 5, charge_kw: 2, discharge_kw: 2"


class Server(Frozen):
    url: SecretStr | None = None
    token: int | None = None


class Sample(Frozen):
    text: str | None = None
    flag: bool = False
    whole: int = 0
    slot: StrictInt = 0
    number: float = 0.0
    day: date | None = None
    minutes: Literal[15, 60] = 15
    agreed: Literal[True] = True
    series: Series | None = None
    named: dict[str, list[float]] = {}
    server: Server | None = None


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("documents")

    def parse(text, model=Sample, name="elm.yaml"):
        (folder / name).write_text(text, encoding="utf-8")
        return read_document(folder / name).parse(model)

    return parse


@pytest.fixture(scope="module")
def refusal(parse):
    def refusal(text, model=Sample, name="elm.yaml"):
        with pytest.raises(Refused) as caught:
            parse(text, model, name)
        return "\n".join(line[max(0, line.find(name)) :] for line in str(caught.value).split("\n"))

    return refusal


@pytest.mark.parametrize("text", ["007", "no", "16:30", "1.10", "1e3", "2025-06-01", "true", "0x1f"])
def test_text_that_looks_like_something_else_survives(parse, text):
    assert parse(f"text: {text}").text == text


def test_null_is_nothing_unless_it_is_quoted(parse):
    assert [parse(f"text: {null}").text for null in ("null", "~", "", "'null'")] == [None, None, None, "null"]


@pytest.mark.parametrize("quote", ["", '"'])
def test_the_fields_type_converts_a_value_quoted_or_not(parse, quote):
    written = {
        "flag": "true",
        "whole": 12,
        "number": "1e-3",
        "day": "2025-06-01",
        "minutes": 60,
        "agreed": "true",
    }
    sample = parse("".join(f"{key}: {quote}{value}{quote}\n" for key, value in written.items()))
    assert sample == Sample(flag=True, whole=12, number=0.001, day=date(2025, 6, 1), minutes=60)


@pytest.mark.parametrize(
    "entry", ['"whole": true', '"number": true', '"named": {"a": [true]}', '"series": [1, true]']
)
def test_true_is_not_a_number_in_json(refusal, entry):
    assert "true" in (message := refusal(f"{{{entry}}}", name="case.json"))
    assert message.endswith("number")


def test_a_strict_whole_number_is_read_and_nothing_else_passes_for_it(parse, refusal):
    assert parse("slot: 7").slot == parse('{"slot": 7}').slot == 7
    assert refusal('{"slot": true}') == "elm.yaml, line 1: slot is true; it must be a whole number"
    assert refusal("slot: 7\nwhole: 7.5") == "elm.yaml, line 2: whole is 7.5; it must be a whole number"


def test_json_indented_with_tabs_is_read_and_its_faults_have_lines(parse, refusal):
    text = json.dumps({"text": "🌞", "flag": True, "series": [1, 2.5]}, indent="\t")
    assert (parse(text).text, parse(text).series.tolist()) == ("🌞", [1, 2.5])
    assert refusal(text.replace("2.5", "NaN")).startswith(
        "elm.yaml, line 6: series[1] is nan; it must be a finite"
    )


def test_members_share_assets_by_alias_and_merge(parse):
    text = f"  - {{id: a, assets: [&b {{{BATTERY}}}]}}\n  - {{id: b, assets: [{{<<: *b, capacity_kwh: 9}}]}}"
    assets = [member.assets[0] for member in parse(HEAD + text, Community).members]
    assert [(asset.id, asset.capacity_kwh) for asset in assets] == [("a-battery", 5), ("b-battery", 9)]


def test_a_problem_has_its_file_line_path_and_mend(refusal):
    text = HEAD + f"  - id: b03\n  - id: b04\n    assets:\n      - {{{BATTERY},\n         min_soc: 10}}\n"
    assert refusal(text, Community) == (
        "elm.yaml, line 8: members[b04].assets[battery].min_soc is 10; it is a fraction, so write 0.10"
    )


@pytest.mark.parametrize(
    ("member", "sentence"),
    [
        ("{id: a, gruop: x}", "members[a].gruop is not a known key; did you mean group?"),
        ("{id: a, zzz: x}", "members[a].zzz is not a known key; the keys here are id, name, address,"),
        ("{id: a, kwh_per_day: 9,5}", "members[a].5 is not a known key; is there a comma in place of a"),
        ("{name: Ann}", "members[0].id is missing"),
        ("a", "members[0] is a single value; it must hold keys and values, such as id,"),
        ("{id: a, kwh_per_day: -1}", "members[a].kwh_per_day is -1; it must be at least 0"),
        ("{id: a, joined: soon}", "members[a].joined is 'soon'; it must be a date, such as"),
        ("{id: a, assets: }", "members[a].assets is empty; it must be a list"),
        ("{id: a, assets: [{}]}", "members[a].assets[0].kind is missing; it must be one of pv, wind,"),
        (
            "{id: a, assets: [{kind: sun}]}",
            "members[a].assets[sun].kind is 'sun'; it must be one of pv, wind,",
        ),
        ("{id: a, assets: [{kind: pv, peak: 1}]}", "members[a].assets[pv].peak is not a known key; did you"),
        ("{id: a, assets: [{kind: pv}, {kind: pv}]}", "members[a].assets[1].id uses 'a-pv' a second time"),
        ("{id: a, joined: 2025-02-01, left: 2025-01-01}", "members[a].left is 2025-01-01, before joined"),
        (
            f"{{id: a, assets: [{{{BATTERY.replace('kwh', 'kw')}}}]}}",
            "members[a].assets[battery].capacity_kw is",
        ),
    ],
)
def test_one_slip_gives_one_plain_sentence(refusal, member, sentence):
    (message,) = refusal(f"{HEAD}  - {member}\n", Community).split("\n")
    assert message.startswith(f"elm.yaml, line 4: {sentence}")


def test_a_path_is_given_as_it_was_written_and_not_as_the_model_expands_it(refusal):
    message = refusal(HEAD.replace("0.30", "dear") + "  - id: a", Community)
    assert message == "elm.yaml, line 2: tariff.import_price is 'dear'; it must be a number"


def test_a_slip_made_for_every_member_is_listed_ten_times(refusal):
    lines = refusal(HEAD + "".join(f"  - {{id: m{n}, gruop: x}}\n" for n in range(500)), Community).split(
        "\n"
    )
    assert (len(lines), lines[-1]) == (11, "and 490 more")


@pytest.mark.parametrize(
    "text",
    [
        "server: {token: hunter2}",
        "server: {password: hunter2}",
        "server: {url: [hunter2]}",
        "server: {token:hunter2}",
        "server: mqtt://ann:hunter2@host",
        "server: hunter2",
        "whole: mqtt://ann:hunter2@host",
        "server: {url: 'mqtt://ann:hunter2@host}",
        "server:\n  token: *hunter2",
        "server:\n  token: !hunter2",
    ],
)
def test_a_secret_is_never_echoed(refusal, text):
    assert "hunter2" not in refusal(text)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.yaml", "whole: 1\ntext: a\nwhole: 2", "line 3: whole is given a second time, after line 1"),
        ("a.json", '{\n\t"whole": 1,\n\t"whole": 2}', "line 3: whole is given a second time, after line 2"),
        ("a.yaml", "server:\n\turl: x", "line 2: the line is indented with a tab"),
        ("a.yaml", "text: a\n  whole: 1", "check the indentation"),
        ("a.yaml", "series: [1, 2\ntext: a", "begins on line 1; is a bracket left open?"),
        ("a.yaml", "text: a\n---\ntext: b", "line 3: a second document"),
        ("a.yaml", "text: !!python/name:os.getcwd", "line 1: YAML tags are not read"),
        ("a.yaml", "series: &a [*a]", "no finished anchor"),
        ("a.yaml", "text: {{name}}", "a key must be plain text"),
        ("a.yaml", "text: a\nwhole: \x7f", "line 2: the character U+007F"),
        ("a.yaml", BOMB, "aliases of aliases"),
        ("a.yaml", "series: " + "[" * 100_000, "nested more than 50 levels"),
        ("a.json", "[" * 100_000, "nested more than 50 levels"),
        ("a.json", '{"text": ' + "[" * 60 + "]" * 60 + "}", "nested more than 50 levels"),
        ("a.json", '{"whole": 1,\n"series": [1, 2', "line 2: this is not valid JSON: it ends before"),
        ("a.json", '{"whole": 1\n"text": "a"}', "line 2: this is not valid JSON: expecting ','"),
        ("a.json", '{"whole": 1,\n}', "this is not valid JSON"),
        ("a.json", '// Elm\n{"whole": 1}', "line 1: this is not valid JSON: it has a comment"),
        ("a.yaml", "text:\xa0a\nwhole: 1", "line 1 has a no-break space"),
        ("a.yaml", "# nothing yet", "is empty but for comments"),
        ("a.yaml", "- a", "holds a list"),
        ("a.yaml", "time,member\n1,2", "holds plain text"),
    ],
    ids=lambda value: value[:25],
)
def test_a_malformed_file_is_refused_with_its_cause(refusal, name, text, cause):
    assert cause in refusal(text, name=name)


def test_a_message_is_described_without_a_file():
    message = {"start": "2025-06-01T12:00:00Z", "minutes": "long", "import_kw": 1}
    sentences = []
    for data in message, {"start": message["start"], "minutes": "long", "import_kwh": 1}:
        with pytest.raises(ValidationError) as caught:
            IntervalMessage.model_validate(data)
        sentences += describe(caught.value, data, IntervalMessage)
    assert sentences == [
        "import_kw is not known; did you mean import_kwh?",
        "minutes is 'long'; it must be a number",
    ]


@given(
    st.text("a1 :#\n\t\"'\\ü🌞\x85"),
    st.dictionaries(
        st.text("abc+ 0:", min_size=1), st.lists(st.floats(allow_nan=False, allow_infinity=False))
    ),
    st.sampled_from([json.dumps, yaml.safe_dump]),
)
def test_what_a_program_wrote_is_read_back_exactly(parse, text, named, dump):
    assert parse(dump({"text": text, "named": named})) == Sample(text=text, named=named)


@given(
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 9), st.text("{}[]:,-&*!'\"\n\t a1#", max_size=3)),
        max_size=4,
    )
)
def test_a_damaged_configuration_is_read_or_refused_in_plain_words(parse, damage):
    text = f"{HEAD}  - {{id: a, assets: [{{{BATTERY}}}]}}\n"
    for at, cut, typed in damage:
        text = text[:at] + typed + text[at + cut :]
    try:
        assert parse(text, Community).members
    except Refused as refusal:
        assert "elm.yaml" in str(refusal)
        assert not any(word in str(refusal) for word in ("Input should", "pydantic", "tuple", "Value error"))
