import json

import pytest

from commonwatt.forecasting.scores import Score
from commonwatt.operations.records import ForecastsScored, MonthClosed
from commonwatt.operations.track_record import track_record
from commonwatt_adapters.cli import forecasts
from commonwatt_adapters.outputs.influx.points import LOGGED, line, record_points
from tests.bench import Bench
from tests.builders import description


def meter(bench, member, day, kw, hours=range(24)):
    for hour in hours:
        bench.meter(member, f"{day} {hour:02}:00", import_kwh=kw, minutes=60)


@pytest.fixture
def bench(tmp_path):
    """30 June is forecast at 1 kW for each member, and by someone else at 3 kW for ash, who then draws 2."""
    bench = Bench(tmp_path, "2025-06-29 16:00", timetable={"close_after_hours": 0})
    for member in ("ash", "birch"):
        meter(bench, member, "2025-06-27", 1)
    bench.series("forecast/ash", "2025-06-30 00:00", [3] * 24)
    bench.tick("2025-06-29 16:00")
    bench.series("forecast/ash", "2025-06-30 00:00", [2] * 24)
    bench.clock.instant = bench.instant("2025-07-01 00:00")
    meter(bench, "ash", "2025-06-30", 2)
    bench.tick("2025-07-01 00:00")
    assert not bench.records(ForecastsScored)
    bench.tick("2025-07-01 00:15")
    return bench


@pytest.fixture
def show(bench, tmp_path, monkeypatch, capsys):
    path = tmp_path / "elm.yaml"
    path.write_text(json.dumps(description(mechanism={"kind": "sharing"}, data_dir=str(tmp_path))))
    monkeypatch.setattr(forecasts, "SystemClock", lambda: bench.clock)

    def show(days, as_json=False):
        capsys.readouterr()
        forecasts.show_track_record(path, days, as_json=as_json)
        said = capsys.readouterr().out
        return json.loads(said) if as_json else " ".join(said.split())

    return show


def test_forecasts_are_scored_as_they_stood_at_the_gate_and_only_once(bench):
    bench.restart("2025-07-01 00:30")
    bench.tick("2025-07-01 00:30")
    (day,) = bench.records(ForecastsScored)
    low, high = (Score(slots=96, actual_kwh=48, error_kwh=24, bias_kwh=bias) for bias in (-24, 24))
    assert day.by_id == {"ash": {"own": low, "average": low, "external": high, "own_alongside": low}}


def test_late_readings_replace_a_days_score_even_in_a_closed_month(bench):
    assert bench.records(MonthClosed)
    bench.restart("2025-07-05 09:00")
    meter(bench, "birch", "2025-06-30", 1)
    bench.tick("2025-07-05 09:00")
    record = track_record(bench.ledger, 0, bench.instant("2025-07-05"))
    assert len(record.days) == 1
    assert record.summed["load"]["own"] == Score(slots=96, actual_kwh=72, error_kwh=24, bias_kwh=-24)


def test_a_day_that_was_planned_late_is_scored_only_from_then_on(bench):
    meter(bench, "ash", "2025-06-29", 1)
    bench.tick("2025-07-01 00:30")
    assert bench.records(ForecastsScored)[-1].by_id["ash"]["own"].slots == 32


def test_scores_are_copied_to_influxdb(bench):
    (day,) = bench.records(ForecastsScored)
    lines = [line("elm", point) for point in record_points(day)]
    fields = f"slots=96.0,actual_kwh=48.0,error_kwh=24.0,bias_kwh=24.0 {day.start}"
    assert ForecastsScored in LOGGED
    assert f"forecast_errors,community=elm,id=ash,source=external {fields}" in lines
    assert f"community_forecast_errors,community=elm,family=load,source=external {fields}" in lines


def test_the_command_prints_the_record_of_the_days_asked_for(bench, show):
    assert "All load 48.0 50.0 % 50.0 % 50.0 % 50.0 %" in show(30)
    assert "The external forecast was as good as Commonwatt." in show(3660)
    said = show(1, as_json=True)
    assert (said["from"], said["to"], said["days"]) == ("2025-06-30", "2025-06-30", 1)
    assert said["ids"]["ash"]["own"]["relative_error"] == 0.5
    bench.clock.instant = bench.instant("2025-07-02 12:00")
    assert "No forecast has been scored from 2025-07-01 to 2025-07-01" in show(1)
