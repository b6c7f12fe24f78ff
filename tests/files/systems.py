"""Small systems in the published formats, whose best plans can be worked out by hand."""

# Two thirds of what bus 1 sends to bus 3 takes the direct branch, so 60 MW there let 90 MW through.
# The other 30 MW cost 30 each: 5 + 90 * 10 + 30 * 30 = 1805.
TRIANGLE = """\
function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
  3 2 120 40 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 30 -30 1 100 1 200 0;
  3 0 0 30 -30 1 100 1 100 0;
];
mpc.branch = [
  1 2 0 0.1 0 100 0 0 0 0 1 -360 360;
  2 3 0 0.1 0 100 0 0 0 0 1 -360 360;
  1 3 0 0.1 0 60 0 75 0 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 3 0 10 5 0;
  1 0 0 2 0 0 100 3000;
];
"""


def triangle(*added, **lines):
    """With lines replaced by number, as `line7="..."`, and statements added at the end."""
    rows = TRIANGLE.splitlines()
    return "\n".join([*(lines.get(f"line{n}", row) for n, row in enumerate(rows, start=1)), *added, ""])


def thermal(**changes):
    usual = {
        "must_run": 0,
        "power_output_minimum": 10,
        "power_output_maximum": 50,
        "ramp_up_limit": 20,
        "ramp_down_limit": 30,
        "ramp_startup_limit": 25,
        "ramp_shutdown_limit": 15,
        "time_up_minimum": 2,
        "time_down_minimum": 1,
        "power_output_t0": 0,
        "unit_on_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 2,
        "startup": [{"lag": 1, "cost": 40}, {"lag": 3, "cost": 70}],
        "piecewise_production": [{"mw": 10, "cost": 100}, {"mw": 30, "cost": 300}, {"mw": 50, "cost": 700}],
    }
    return usual | changes


def three_hours(coal=(), **changes):
    """Coal starts cold in the second hour, for 70, and makes 20 and 35 MW, for 200 and 400."""
    wind = {"power_output_minimum": [2, 0, 0], "power_output_maximum": [8, 5, 5]}
    usual = {
        "time_periods": 3,
        "demand": [6, 25, 40],
        "reserves": [0, 2, 2],
        "thermal_generators": {"coal": thermal(**dict(coal))},
        "renewable_generators": {"wind": wind},
    }
    return usual | changes
