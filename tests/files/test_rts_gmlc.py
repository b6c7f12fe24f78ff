import gzip
from datetime import date

import pytest

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.systems.rts_gmlc import RtsGmlc

DAY = date(2020, 3, 1)
STEAM = {
    "GEN UID": "1_STEAM_1",
    "Bus ID": 1,
    "Unit Type": "STEAM",
    "PMax MW": 100,
    "PMin MW": 40,
    "Min Down Time Hr": 4,
    "Min Up Time Hr": 8,
    "Ramp Rate MW/Min": 0.5,
    "Start Time Cold Hr": 12,
    "Start Time Warm Hr": 4,
    "Start Heat Cold MBTU": 300,
    "Start Heat Warm MBTU": 200,
    "Start Heat Hot MBTU": 100,
    "Non Fuel Start Cost $": 5,
    "Fuel Price $/MMBTU": 2,
    "Output_pct_0": 0.4,
    "Output_pct_1": 1,
    "Output_pct_2": "NA",
    "HR_avg_0": 12000,
    "HR_incr_1": 9000,
    "VOM": 3,
}
OTHERS = [
    STEAM | {"GEN UID": f"2_{kind}_1", "Bus ID": 2, "Unit Type": kind} for kind in ("WIND", "RTPV", "CSP")
]


def series(names, periods, values):
    rows = [f"2020,3,1,{n + 1},{values(n)}" for n in range(periods)]
    return "\n".join([f"Year,Month,Day,Period,{names}", *rows])


FILES = {
    "SourceData/gen.csv": "\n".join(
        ",".join(map(str, r)) for r in [STEAM, *map(dict.values, [STEAM, *OTHERS])]
    ),
    "SourceData/bus.csv": "Bus ID,MW Load,Area\n1,30,1\n2,10,1\n3,7,2\n",
    "SourceData/branch.csv": "UID,From Bus,To Bus,X,Cont Rating,STE Rating\nA,1,2,1,50,60\nB,2,3,2,50,70\n",
    "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv": series("1,2", 24, lambda n: "80,20"),
    "timeseries_data_files/WIND/DAY_AHEAD_wind.csv": series("2_WIND_1", 24, lambda n: 9),
    "timeseries_data_files/WIND/REAL_TIME_wind.csv.gz": series("2_WIND_1", 288, lambda n: n),
    "timeseries_data_files/RTPV/DAY_AHEAD_rtpv.csv": series("2_RTPV_1", 24, lambda n: n),
}


def system(folder, old="", new=""):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        content = text.replace(old, new).encode()
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return RtsGmlc(folder)


def test_a_forecast_has_the_units_the_areas_and_the_ratings(tmp_path):
    rts = system(tmp_path)
    case = rts.forecast(DAY)
    assert (rts.days, rts.kinds) == ((DAY,), {"2_WIND_1": "wind", "2_RTPV_1": "pv"})
    assert list(case.baseline_kw) == [100e3] * 24 and case.network.zones == ("1", "2")
    assert [bus.demand_share[0] for bus in case.network.buses] == [60e3, 20e3, 20e3]
    assert [line.emergency_limit_kw for line in case.network.lines] == [60e3, 70e3]
    assert [plant.curtailable for plant in case.renewables] == [True, False]
    (unit,) = case.generators
    assert [(p.kw, p.cost_per_hour) for p in unit.cost_curve] == [(40e3, 960), (100e3, 960 + 1080)]
    assert (unit.ramp_up_kw_per_hour, unit.cost_per_kwh) == (30e3, 0.003)
    assert (unit.startup_cost, [(s.after_hours, s.cost) for s in unit.cold_starts]) == (405, [(12, 605)])


def test_the_actual_day_averages_real_time_and_falls_back_on_the_forecast(tmp_path):
    case = system(tmp_path).actual(DAY)
    wind, roof = case.renewables
    assert (case.slots, case.slot_minutes) == (96, 15)
    assert list(wind.available_kw[:2]) == [1e3, 4e3] and list(roof.available_kw[3:6]) == [0, 1e3, 1e3]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2,50", "2,many", "branch.csv, line 3: Cont Rating is 'many'"),
        ("MW Load", "Load", "bus.csv, line 2: the column 'MW Load' is missing"),
        (",", ";", "gen.csv, line 1: the first line must name the columns, with commas"),
        ("3,7,2", "3,7", "bus.csv, line 4: there are 2 values"),
        ("B,2,3", "B,2,9", r"lines\[B\].to_bus is '9'"),
        ("\n2020,3,1,24,80,20", "", "Load.csv has 23 of the 24 periods of 2020-03-01"),
        (",24,80,20", ",23,80,20", "Load.csv, line 25: Period is 23"),
        ("Period,2_RTPV_1", "Period,roof", "has the column 2_RTPV_1"),
        ("2020,3,1", "2020,3,2", "no series for 2020-03-01"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, cause):
    with pytest.raises(Refused, match=cause):
        system(tmp_path, old, new).forecast(DAY)


def test_the_published_system_has_the_costs_of_its_own_matpower_file(shared):
    rts = RtsGmlc(shared / "data/rts-gmlc")
    case = rts.actual(rts.days[0])
    assert (len(rts.days), len(case.generators), len(case.renewables), len(case.network.lines)) == (
        62,
        73,
        80,
        120,
    )
    costs = [point.cost_per_hour for point in case.generators[2].cost_curve]
    assert costs == pytest.approx([841.57942, 1059.17805, 1319.40176, 1596.51343])
