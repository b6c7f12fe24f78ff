"""The pooled markets explain their lines to a member in these words."""

MISSED_ORDERS = "missed_orders"

_CEILING = "It takes back no more than you gained on a day by the steering of anyone's assets."

ADJUSTMENT_IN_WORDS = (
    "Your part of what errors of the forecasts cost beyond that least bill, less any programme's reward. A "
    f"credit goes to those who moved their demand as asked, and anything else by metered energy. {_CEILING}"
)
IMBALANCE_IN_WORDS = (
    f"Your part, by metered energy, of what errors of the forecasts cost beyond that least bill. {_CEILING}"
)
MISSED_ORDERS_IN_WORDS = (
    "A member whose asset leaves its orders, or is not shown by their connection meter to keep them, pays "
    "what that cost the others, up to all that the day cost beyond the least bill."
)

# By today's words, those that explain a month which was closed under `Rules.FIRST`.
FIRST_WORDS = {
    ADJUSTMENT_IN_WORDS: (
        "Your part of what the real days cost beyond that least bill, less any programme's reward. A "
        "credit goes to those who moved their demand as asked, and anything else by metered energy."
    ),
    IMBALANCE_IN_WORDS: (
        "Your part of what the real days cost beyond that least bill. For the month it is divided by "
        "what each saved, as far as the savings reach, and beyond that by metered energy."
    ),
}
