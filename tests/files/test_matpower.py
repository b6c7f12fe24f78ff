import math
import re
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.systems.matpower import read_matpower
from tests.files.systems import TRIANGLE, triangle

BUS = "0 1 1 0 230 1 1.1 0.9;"


def read(text, **options):
    return read_matpower(Path("net.m"), text, **options)


def direct(values, **options):
    """The branch from 1 to 3, given from r on."""
    return read(triangle(line16=f"1 3 {values};"), **options).case.network.lines[2]


def test_a_network_is_one_hour_in_kw_with_every_unit_on_and_no_outages():
    case = read(TRIANGLE).case
    assert (case.slots, case.hours, list(case.baseline_kw), case.network.outages) == (1, 1, [120_000], ())
    cheap, dear = case.generators
    assert (cheap.id, cheap.bus, cheap.max_kw, cheap.cost_per_hour, cheap.cost_per_kwh) == (
        "gen1",
        "1",
        2e5,
        5,
        0.01,
    )
    assert [(p.kw, p.cost_per_hour) for p in dear.cost_curve] == [(0, 0), (1e5, 3000)]
    assert cheap.must_run and cheap.initially_on
    assert [(x.id, x.limit_kw, x.emergency_limit_kw) for x in case.network.lines[1:]] == [
        ("2-3", 1e5, 1e5),
        ("1-3", 6e4, 7.5e4),
    ]
    assert read(TRIANGLE, outages=True).case.network.outages == "all"


@pytest.mark.parametrize("results", ["-1 1 1 -1", "-1 1 1 -1 0 0"], ids=["power flow", "optimal"])
def test_the_flows_of_a_solved_case_of_version_1_are_no_angle_limits(results):
    solved = TRIANGLE.replace("-360 360", results)
    for first in solved.replace("mpc.version = '2';", "").replace("mpc.", ""), solved.replace("'2'", "'1'"):
        assert [line.limit_kw for line in read(first).case.network.lines] == [1e5, 1e5, 6e4]
    assert read(solved).case.network.lines[0].limit_kw == pytest.approx(1e5 / 0.1 * math.pi / 180)


def test_taps_and_shifts_count_only_when_asked_for_and_resistance_only_when_not():
    values = "0.3 0.4 0 60 0 0 1.25 9 1 -360 360"
    series, tap = direct(values), direct(values, susceptance="tap")
    assert (series.reactance, series.shift_kw) == pytest.approx((0.25 / 0.4, 0))
    assert (tap.reactance, tap.shift_kw) == pytest.approx((0.5, -1e5 / 0.5 * math.pi / 20))


@pytest.mark.parametrize(
    ("values", "limit_kw"),
    [
        ("0 0.1 0 0 0 0 0 0 1 -360 360", None),
        ("0 0.1 0 Inf 0 0 0 0 1 0 0", None),
        ("0 0.1 0 60 0 0 0 0 1 -30 30", 60_000),
        ("0 0.1 0 60 0 0 0 0 1 -1.8 1.8", 1e4 * math.pi),
        ("0 -0.5 0 0 0 0 0 0 1 -9 9", 1e4 * math.pi),
    ],
)
def test_a_branch_is_held_by_the_tighter_of_its_rating_and_its_angles(values, limit_kw):
    assert direct(values).limit_kw == pytest.approx(limit_kw)


def test_angle_limits_do_not_hold_after_an_outage():
    assert direct("0 0.1 0 60 0 0 0 0 1 -1 1", outages=True).emergency_limit_kw == 60_000
    assert direct("0 0.1 0 0 0 0 0 0 1 -1 1", outages=True).emergency_limit_kw > 1e11


def test_what_is_out_of_service_or_isolated_is_left_out_and_ids_stay():
    converted = read(
        triangle(
            line6=f"2 4 7 0 0 {BUS}",
            line10="1 0 0 0 0 1 100 0 5 9; 2 0 0 0 0 1 100 1 200 0;",
            line16="1 3 0 0 0 60 0 0 0 0 0 0 0; 1 3 0 0.1 0 60 0 0 0 0 1 0 0; 1 3 0 0.2 0 60 0 0 0 0 1 0 0;",
            line19="2 0 0 4 1 1 1 1; 2 0 0 1 0;",
        )
    )
    network = converted.case.network
    assert [bus.id for bus in network.buses] == ["1", "3"]
    assert [line.id for line in network.lines] == ["1-3:2", "1-3:3"]
    assert [unit.id for unit in converted.case.generators] == ["gen3"]
    assert "7 MW of demand" in converted.notes[0]


def test_a_shunt_is_demand_and_a_negative_load_is_supply():
    case = read(triangle(line5=f"1 3 0 0 2 {BUS}", line6=f"2 1 -15 0 1 {BUS}")).case
    assert (case.baseline_kw[0], case.feed_in_kw[0]) == (122_000, 14_000)
    assert [bus.feed_in_share > 0 for bus in case.network.buses] == [False, True, False]


def test_a_curve_is_continued_to_the_ends_of_a_unit_that_can_also_draw():
    unit = read(triangle(line11="3 0 0 0 0 1 100 1 150 -10;")).case.generators[1]
    assert [(p.kw, p.cost_per_hour) for p in unit.cost_curve] == [(-10_000, -300), (150_000, 4500)]


def test_a_unit_with_no_maximum_can_supply_everything():
    assert 120_000 <= read(triangle(line10="1 0 0 0 0 1 100 1 Inf 0;")).case.generators[0].max_kw < 1e6


def test_leading_zeros_and_reactive_costs_are_ignored():
    unit = read(triangle(line19="2 0 0 4 0 2 10 5;", line21="2 0 0 4 1 1 1 1; 2 0 0 1 9];")).case.generators[
        0
    ]
    assert (unit.cost_per_kw2h, unit.cost_per_kwh, unit.cost_per_hour) == (2e-6, 0.01, 5)


@pytest.mark.parametrize(
    "text",
    [
        TRIANGLE.replace("mpc", "grid"),
        TRIANGLE.replace("mpc.", "")
        .replace("mpc", "[baseMVA, bus, gen, branch, gencost]")
        .replace(" -360 360", ""),
        triangle(line1="% It's a script; x = 1", line3='mpc.baseMVA = [1d2], mpc.name = "50% [of] it"'),
        triangle(
            "mpc.bus_name = {'a }; % b'; 'it''s', {1}};", "mpc.x.y = ['ab'; 'cd'];", "mpc.A = [];", "end"
        ),
        triangle("%{", "mpc.bus(1, 3) = 5;", "%}", "return;", "disp(1)"),
    ],
)
def test_other_ways_to_write_the_same_case_are_read(text):
    assert read(text).case.model_dump() == read(TRIANGLE).case.model_dump()


@given(st.builds(Random, st.integers()))
def test_the_layout_of_a_matrix_changes_nothing(random):
    gaps, ends = [" ", "\t", ", ", ",", " ... and on\n  "], [";\n", "\n", "; ", "; % it's ] 5\n\n", ",;\n"]

    def laid_out(row):
        values = [random.choice([v, f"{float(v):+.6e}", f"{float(v):.3f}"]) for v in row[1].split()]
        return values[0] + "".join(random.choice(gaps) + v for v in values[1:]) + random.choice(ends)

    assert (
        read(re.sub(r"  (.*);\n", laid_out, TRIANGLE)).case.model_dump() == read(TRIANGLE).case.model_dump()
    )


@given(st.builds(Random, st.integers()))
def test_a_damaged_file_is_read_or_refused_by_name(random):
    damage = [
        "",
        "0",
        "-1",
        "4",
        "0.5",
        "1e-320",
        "1e300",
        "Inf",
        "-Inf",
        "NaN",
        "[",
        "]",
        "{",
        "'",
        "=",
        "...",
        "%",
    ]
    for _ in range(10):
        words = re.split(r"([ ;\n]+)", TRIANGLE)
        for _ in range(2):
            words[random.randrange(len(words))] = random.choice(damage)
        text = "".join(words[: random.choice([None, None, None, random.randrange(len(words))])])
        with suppress(Refused):
            assert read(text, susceptance=random.choice(["series", "tap"])).case.slots == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            triangle(line15="2 9 0 0.1 0 0 0 0 0 0 1 0 0"),
            "line 15: branch 2 (2 to 9) names bus 9, which is not",
        ),
        (triangle(line11="8 0 0 0 0 1 100 1 100 0"), "line 11: generator 2 names bus 8"),
        (triangle(line15="2 3 0.1 0 0 0 0 0 0 0 1 0 0"), "line 15: branch 2 (2 to 3) has a reactance x of 0"),
        (triangle(line15="2 2 0 1 0 0 0 0 0 0 1 0 0"), "line 15: branch 2 (2 to 2) has both its ends at one"),
        (triangle(line15="2 3 0 1 0 -5 0 0 0 0 1 0 0"), "line 15: branch 2 (2 to 3) has a rateA of -5"),
        (triangle(line15="2 3 0 1 0 5 0 0 0 0 1 20 30"), "line 15: branch 2 (2 to 3) has an angmin and an"),
        (triangle(line14="", line15=""), "line 6: bus 2 is on an island"),
        (triangle(line6=f"1 1 0 0 0 {BUS}"), "line 6: bus 1 is listed a second time, after line 5"),
        (triangle(line6=f"2 1 NaN 0 0 {BUS}"), "line 6: bus 2 has NaN for Pd"),
        (triangle(line6=f"2 1 0 0 {BUS}"), "line 6: this row of mpc.bus has 12 values, and others have 13"),
        (
            triangle(line11="3 0 0 0 0 1 100 1 10 20"),
            "line 11: generator 2 has a Pmin of 20, above its Pmax of 10",
        ),
        (
            triangle(line20="1 0 0 3 0 0 50 2000 100 3000"),
            "line 20: the cost of generator 2 is not convex: a MWh costs 40",
        ),
        (triangle(line19="2 0 0 3 -1 10 5"), "line 19: the cost of generator 1 is not convex"),
        (triangle(line19="2 0 0 4 1 0 10 5"), "line 19: the cost of generator 1 is cubic"),
        (triangle(line19="2 0 0 3 10 5"), "line 19: the cost of generator 1 has an n of 3, and 2 values"),
        (triangle(line19=""), "line 18: mpc.gencost has 1 rows for 2 generators"),
        (TRIANGLE.partition("mpc.gencost")[0], "mpc.gencost is missing"),
        (triangle(line21=""), "line 18: the [ of mpc.gencost is never closed"),
        (triangle(line8=""), "line 9: mpc.bus holds 'mpc.gen', which is not a plain number; is a ] missing"),
        (
            triangle("mpc.dcline = [1 3 1 10 9 0 0 1 1 0 50 0 0 0 0 0 0];"),
            "line 22: DC line from 1 to 3 carries power",
        ),
        (triangle("mpc.A = [1 0 0];"), "line 22: mpc.A gives the case constraints of its own"),
        (triangle("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;"), "line 22: the statement that begins with"),
        (triangle("disp('hello');"), "never run"),
        (triangle("mpc.baseMVA = 10;"), "line 22: mpc.baseMVA is given a second time, after line 3"),
        (triangle(line3="mpc.baseMVA = 50 * 2;"), "line 3: mpc.baseMVA is followed by '*'"),
        (triangle(line12="]';"), "line 12: mpc.gen is followed by"),
        (triangle(line7=f"3 2 120 - 40 0 {BUS}"), "line 7: mpc.bus holds '-'"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_cannot_be_honoured_is_refused_with_its_line(text, cause):
    with pytest.raises(Refused, match=f"^net.m.*{re.escape(cause)}"):
        read(text)


def test_an_idle_dc_line_and_reserve_zones_are_noted():
    text = triangle("mpc.dcline = [1 3 1 0 0 0 0 1 1 -5 5 0 0 0 0 0 0];", "mpc.reserves.req = [5];")
    assert ["Reserve zones" in read(text).notes[0], "DC line from 1 to 3" in read(text).notes[1]] == [
        True,
        True,
    ]
