"""What the markets have in common whose members stand behind one grid connection."""

from typing import Any

from commonwatt.community.community import Community
from commonwatt.schema import Frozen, InvalidSetting, NonNegative


class ConnectionSettings(Frozen):
    import_limit_kw: NonNegative | None = None
    """The most that all members together may draw from the grid."""
    export_limit_kw: NonNegative | None = None
    """The most that all members together may feed in."""


def limits_of(connection: Frozen) -> dict[str, Any]:
    """From settings or a case, the keys that a case needs for them."""
    return {name: getattr(connection, name) for name in ConnectionSettings.model_fields}


def refuse_plant_and_lines(community: Community, kind: str) -> None:
    if community.supply:
        message = f"is for the coupon market; under {kind}, list shared plant as the assets of a member"
        raise InvalidSetting(message, "supply")
    if community.network:
        raise InvalidSetting(f"is for the coupon market; under {kind}, give members limits", "network")
