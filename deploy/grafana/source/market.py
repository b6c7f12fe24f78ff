"""Prices and money under every market, then what is special to each."""

from .layout import Board
from .panels import FRACTION, KW, MONEY, OURS, PER_KWH, Query, chart, over_time, table

COUPON, DIRECTRIX, NEM, STORAGE = ("coupon",), ("directrix",), ("dynamic_nem",), ("shared_storage",)

BOARD = Board(
    "market",
    "Prices, what the month costs, and the workings of your market.",
    "now-2d/d",
    [
        chart(
            "Prices",
            "What one more kWh costs a member, and what it costs the community to supply.",
            PER_KWH,
            over_time("Planned for members", 'mean("price")', "prices"),
            over_time("For members", 'mean("price")', "dispatch"),
            over_time("To supply", 'mean("marginal_price")', "dispatch"),
            width=24,
        ),
        chart(
            "All bills, the month so far",
            "In the community's currency. It is an estimate until the month is closed.",
            MONEY,
            over_time("All bills", 'last("billed")', "totals"),
        ),
        table(
            "Closed months",
            "The last 24, whatever the time range. Only some markets leave the operator a margin.",
            Query(
                "",
                'SELECT "billed" AS "Billed to members", "grid_bill" AS "Grid bill", '
                f'"operator_margin" AS "Margin" FROM "books" WHERE {OURS} ORDER BY time DESC LIMIT 24',
            ),
            when="Month from",
        ),
    ],
    {
        "Only in the coupon market": [
            chart(
                "Coupons",
                "Earned for each kWh drawn. Below zero, drawing loses coupons.",
                PER_KWH,
                over_time("Coupons", 'mean("coupon")', "prices", markets=COUPON),
            ),
            chart(
                "What the coupons should move",
                "The members' demand, as expected with and without coupons.",
                KW,
                over_time("Without coupons", 'mean("baseline_kw")', "plan", markets=COUPON),
                over_time("With coupons", 'mean("demand_kw")', "plan", markets=COUPON),
            ),
            chart(
                "Supply",
                "Where power comes from, apart from sun and wind. An imbalance could not be matched.",
                KW,
                over_time("Generators", 'mean("generation_kw")', "dispatch", markets=COUPON),
                over_time("Grid", 'mean("grid_kw")', "dispatch", markets=COUPON),
                over_time("Imbalance", 'mean("imbalance_kw")', "dispatch", markets=COUPON),
            ),
            table(
                "How members answer to prices",
                "As last learned. At -0.2, a price that is 10% higher lowers demand by 2%.",
                Query(
                    "",
                    f'SELECT last("elasticity") AS "Elasticity" FROM "demand_curve" WHERE {OURS} '
                    'GROUP BY "days", "at"',
                    COUPON,
                ),
            ),
        ],
        "Only in the directrix market": [
            chart(
                "The shape to follow",
                "The closer the power from the grid is to the directrix, the more the programme pays.",
                KW,
                over_time("Directrix", 'mean("directrix_kw")', "plan", markets=DIRECTRIX),
                over_time("Planned", 'mean("grid_kw")', "plan", markets=DIRECTRIX),
                over_time("Dispatched", 'mean("grid_kw")', "dispatch", markets=DIRECTRIX),
            ),
            chart(
                "How close the day will come",
                "The similarity that each dispatch expects for the whole day. 100% is a perfect match.",
                FRACTION,
                over_time("Expected", 'mean("expected_similarity")', "dispatch", markets=DIRECTRIX),
            ),
            table(
                "Each day's plan",
                "The energy that was declared to the programme, and what the plan expected to earn.",
                Query(
                    "",
                    'SELECT "declared_kwh" AS "Declared (kWh)", "similarity" * 100 AS "Similarity (%)", '
                    f'"revenue" AS "Revenue" FROM "days" WHERE {OURS} AND $timeFilter ORDER BY time DESC',
                    DIRECTRIX,
                ),
                when="Day",
            ),
        ],
        "Only under dynamic net metering": [
            chart(
                "Forecast and binding price",
                "The day before, the price is a forecast. It is fixed shortly before each quarter-hour.",
                PER_KWH,
                over_time("Planned", 'mean("price")', "prices", markets=NEM),
                over_time("Binding", 'mean("binding_price")', "prices", markets=NEM),
            ),
            chart(
                "Gain from being a community",
                "How much better off each day's plan leaves the members than they would be alone.",
                MONEY,
                over_time("Gain for the day", 'mean("surplus_gain")', "days", markets=NEM),
                dots=True,
            ),
        ],
        "Only with shared storage": [
            chart(
                "Buying and selling",
                "What members pay for a kWh, and what they get for one that they feed in.",
                PER_KWH,
                over_time("Members pay", 'mean("price")', "prices", markets=STORAGE),
                over_time("Members get", 'mean("sell_price")', "prices", markets=STORAGE),
            ),
            chart(
                "Keeping to the contract",
                "The power that was agreed the day before, and how far members stray from it either way.",
                KW,
                over_time("Contracted", 'mean("contracted_kw")', "dispatch", markets=STORAGE),
                over_time("Off contract", 'mean("off_contract_kw")', "dispatch", markets=STORAGE),
            ),
            chart(
                "The operator's margin",
                "What each day's plan expects the operator to keep.",
                MONEY,
                over_time("Margin for the day", 'mean("dispatcher_margin")', "days", markets=STORAGE),
                dots=True,
            ),
        ],
    },
)
