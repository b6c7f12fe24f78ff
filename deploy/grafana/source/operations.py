"""Is today going well, and what is planned for tomorrow?"""

from .layout import Board
from .panels import COUNT, FRACTION, KW, OURS, PER_KWH, Query, chart, figure, in_range, over_time

LAST_DISPATCH = figure(
    "Last dispatch",
    "When set-points were last sent. That happens every quarter of an hour.",
    "dateTimeFromNow",
    f'SELECT last("silent_meters") FROM "dispatch" WHERE {OURS}',
)
PLANNED_AHEAD = figure(
    "Planned ahead",
    "How far the published plans reach. It grows by a day when tomorrow is planned, at 16:00 by default.",
    "suffix: hours",
    f'SELECT count("grid_kw") / 4 FROM "plan" WHERE {OURS} AND time > now() AND time < now() + 3d',
)
# The totals start from zero each month, and that fall is no power.
METERED_KW = 'non_negative_derivative("import_kwh", 1h) - non_negative_derivative("export_kwh", 1h)'

BOARD = Board(
    "operations",
    "Today as it happens, and tomorrow as it is planned.",
    "now/d",
    [
        LAST_DISPATCH,
        PLANNED_AHEAD,
        figure(
            "Silent meters",
            "Meters with no recent reading at the last dispatch. The Health dashboard names them.",
            COUNT,
            in_range('last("silent_meters")', "dispatch"),
            warn_from=1,
        ),
        figure(
            "Price",
            "What one more kWh cost a member at the last dispatch.",
            PER_KWH,
            in_range('last("price")', "dispatch"),
        ),
        chart(
            "Power from the grid",
            "Below zero, the community feeds in. The plan is made the day before, "
            "and each dispatch adjusts it to the newest readings.",
            KW,
            over_time("Planned", 'mean("grid_kw")', "plan"),
            over_time("Dispatched", 'mean("grid_kw")', "dispatch"),
            width=24,
        ),
        chart(
            "All members together",
            "The sum of the members' connections, without any plant that supplies them. "
            "A reading that comes late counts when it arrives, so it shows as a dip and then a peak.",
            KW,
            over_time("Dispatched", 'mean("members_kw")', "dispatch"),
            Query("Metered", in_range(METERED_KW, "totals")),
        ),
        chart(
            "Price for members",
            "What one more kWh costs a member. Low is a good time to use power.",
            PER_KWH,
            over_time("Planned", 'mean("price")', "prices"),
            over_time("Dispatched", 'mean("price")', "dispatch"),
        ),
        chart(
            "Charge of batteries and cars",
            "Of those that report it. Each counts the same, whatever its size.",
            FRACTION,
            over_time("Fullest", 'max("soc")', "samples"),
            over_time("Average", 'mean("soc")', "samples"),
            over_time("Emptiest", 'min("soc")', "samples"),
        ),
        chart(
            "Unused sun and wind",
            "Power that is turned down, as it cannot be used, stored or sold at a gain.",
            KW,
            over_time("Planned", 'mean("curtailed_kw")', "plan"),
            over_time("Dispatched", 'mean("curtailed_kw")', "dispatch"),
        ),
    ],
)
