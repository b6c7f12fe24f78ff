"""A member who is gone loses their retained topics."""

from datetime import date

from commonwatt.community.community import Community


def retired_topics(community: Community, today: date, last_closed: date) -> set[str]:
    """Return the topics that are cleared. `last_closed` is the first day of the newest closed month.

    One who has a last day keeps the topics of their bills until a month without them is closed.
    """
    orders, bills = ("schedule", "setpoint"), ("account", "statement")
    topics = {f"member/{name}/{topic}" for name in community.removed for topic in (*orders, *bills)}
    topics |= {f"supply/{name}/{topic}" for name in community.removed for topic in orders}
    for member in community.members:
        if member.left and member.left < today:
            lost = (*orders, *bills) if member.left < last_closed else orders
            topics |= {f"member/{member.id}/{topic}" for topic in lost}
    for plant in community.supply:
        if plant.until and plant.until < today:
            topics |= {f"supply/{plant.id}/{topic}" for topic in orders}
    return topics
