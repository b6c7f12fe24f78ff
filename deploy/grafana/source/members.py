"""All members in sum, those who stand out, and one of them. No panel has a series for every member."""

from .layout import Board, choice
from .panels import (
    COUNT,
    FRACTION,
    IN_RANGE,
    KW,
    KWH,
    MONEY,
    OURS,
    Json,
    Query,
    chart,
    chosen,
    figure,
    in_range,
    over_time,
    table,
)

LISTED = 200
MEMBER, METER = chosen("member"), chosen("meter")
NET_KW = '(mean("import_kwh") - mean("export_kwh")) * 4'
SEARCH: Json = {"type": "textbox", "name": "search", "label": "Id starts with", "query": ""}


def _found(tag: str, measurement: str) -> Json:
    starts = f'"{tag}" =~ /^${{search:regex}}.*/'
    where = f"WHERE {OURS} AND {starts} LIMIT {LISTED}"
    return choice(tag, f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}" {where}')


def _highest(field: str, heading: str) -> Query:
    newest = f'SELECT last("{field}") AS "newest" FROM "accounts" WHERE {IN_RANGE} GROUP BY "member"'
    return Query("", f'SELECT top("newest", "member", 20) AS "{heading}" FROM ({newest})')


BOARD = Board(
    "members",
    "Every member's energy and bill. It is for the operator alone.",
    "now-1d/d",
    [
        figure("Members", "Those with a bill this month.", COUNT, in_range('last("members")', "totals")),
        figure(
            "Drawn this month",
            "Through all members' connections.",
            KWH,
            in_range('last("import_kwh")', "totals"),
        ),
        figure(
            "Fed in this month",
            "Through all members' connections.",
            KWH,
            in_range('last("export_kwh")', "totals"),
        ),
        figure(
            "Estimated this month",
            "Energy that stands in for missing readings.",
            KWH,
            in_range('last("estimated_kwh")', "totals"),
        ),
        table(
            "Highest bills",
            "The top 20 for the month so far, in the community's currency.",
            _highest("total", "Bill"),
            largest_first="Bill",
        ),
        table(
            "Most energy drawn",
            "The top 20 for the month so far.",
            _highest("import_kwh", "Drawn (kWh)"),
            largest_first="Drawn (kWh)",
        ),
        chart(
            "Power of member $member",
            "At the connection; below zero is fed in. If its meter has another id, choose that under Meter.",
            KW,
            over_time("Planned", 'mean("power_kw")', "schedules", chosen("id", "member")),
            over_time("Dispatched", 'mean("power_kw")', "setpoints", chosen("id", "member")),
            over_time("Metered", NET_KW, "readings", chosen("meter", "member")),
            width=24,
        ),
        chart(
            "Bill of $member, the month so far",
            "In the community's currency. It is an estimate until the month is closed.",
            MONEY,
            over_time("Bill", 'last("total")', "accounts", MEMBER),
        ),
        table(
            "Closed months of $member",
            "The last 24, whatever the time range. A correction is what later readings have added.",
            Query(
                "",
                'SELECT "total" AS "Bill", "correction" AS "Correction", "import_kwh" AS "Drawn (kWh)", '
                f'"export_kwh" AS "Fed in (kWh)" FROM "bills" WHERE {OURS} AND {MEMBER} '
                "ORDER BY time DESC LIMIT 24",
            ),
            when="Month from",
        ),
        chart(
            "Power at meter $meter",
            "A connection, or an asset with its own meter. Below zero is produced or fed in.",
            KW,
            over_time("Metered", NET_KW, "readings", METER),
        ),
        chart(
            "Charge at meter $meter",
            "Empty unless the meter is that of a battery or a car.",
            FRACTION,
            over_time("Charge", 'mean("soc")', "samples", METER),
        ),
    ],
    variables=[SEARCH, _found("member", "accounts"), _found("meter", "readings")],
)
