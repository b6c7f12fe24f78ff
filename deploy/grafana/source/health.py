"""Whether the daemon does its jobs, and how well."""

from .layout import Board
from .operations import LAST_DISPATCH, PLANNED_AHEAD
from .panels import COUNT, SECONDS, Query, chart, figure, in_range, over_time, table

PLAN, DISPATCH = "\"job\" = 'day_ahead'", "\"job\" = 'dispatch'"
DEGRADED = "in this time range that missed a limit, such as a car's target, or fell back on a simple rule."
NEWEST = " ORDER BY time DESC LIMIT 100"

BOARD = Board(
    "health",
    "Whether the daemon does its jobs, and how well.",
    "now-6d/d",
    [
        LAST_DISPATCH,
        PLANNED_AHEAD,
        figure(
            "Degraded plans",
            f"Plans {DEGRADED}",
            COUNT,
            in_range('sum("degraded")', "solver", PLAN),
            warn_from=1,
        ),
        figure(
            "Degraded dispatches",
            f"Dispatches {DEGRADED}",
            COUNT,
            in_range('sum("degraded")', "solver", DISPATCH),
            warn_from=1,
        ),
        table(
            "Plans",
            "The gap is the most by which a plan may be worse than the best possible. Near 0% is good.",
            Query(
                "",
                in_range(
                    '"status" AS "Status", "gap" * 100 AS "Gap (%)", "seconds" AS "Took (s)", '
                    '"notes" AS "Notes"',
                    "solver",
                    PLAN,
                )
                + NEWEST,
            ),
            when="Day",
        ),
        table(
            "Why dispatches were degraded",
            "The last 100. Empty is good.",
            Query("", in_range('"notes" AS "Cause"', "solver", f'{DISPATCH} AND "degraded" > 0') + NEWEST),
            when="When",
        ),
        chart(
            "Silent meters",
            "Meters with no recent reading. Many at once point to the broker or the network.",
            COUNT,
            over_time("Silent", 'max("silent_meters")', "dispatch"),
        ),
        table(
            "Which meters were silent",
            "Up to 20 are named for each dispatch. Empty is good.",
            Query(
                "",
                in_range(
                    '"silent_meters" AS "Silent", "silent_ids" AS "Meters"', "dispatch", '"silent_meters" > 0'
                )
                + NEWEST,
            ),
            decimals=0,
            when="When",
        ),
        chart(
            "Time to dispatch",
            "It must stay well below a quarter of an hour.",
            SECONDS,
            over_time("Longest", 'max("seconds")', "solver", DISPATCH),
        ),
        table(
            "Missed jobs",
            "Time that went without a dispatch or a plan (day_ahead). Empty is good.",
            Query("", in_range('"job" AS "Job", "minutes" AS "Missed (minutes)"', "resumed") + NEWEST),
            decimals=0,
            when="Until",
        ),
        table(
            "Forecast errors",
            "As a share of the energy, over this time range. The source 'own' is Commonwatt's forecast, "
            "'average' a plain average, and 'external' the one that you send.",
            Query(
                "",
                in_range(
                    '100 * sum("error_kwh") / sum("actual_kwh") AS "Error (%)"', "community_forecast_errors"
                )
                + ' GROUP BY "family", "source"',
            ),
        ),
    ],
)
