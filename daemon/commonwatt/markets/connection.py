"""These settings and checks serve the markets whose members stand behind one grid connection."""

from typing import Any

from commonwatt.community.community import Community
from commonwatt.schema import Frozen, InvalidSetting, NonNegative


class ConnectionSettings(Frozen):
    import_limit_kw: NonNegative | None = None
    """The most that all members together may draw from the grid."""
    export_limit_kw: NonNegative | None = None
    """The most that all members together may feed in."""


def limits_of(connection: Frozen) -> dict[str, Any]:
    """Return the import and export limits of settings or of a case, as the keys of a case."""
    return {name: getattr(connection, name) for name in ConnectionSettings.model_fields}


def refuse_plant_and_lines(community: Community, kind: str) -> None:
    if community.supply:
        message = f"is for the coupon market; under {kind}, list shared plant as the assets of a member"
        raise InvalidSetting(message, "supply")
    if community.network:
        raise InvalidSetting(f"is for the coupon market; under {kind}, give members limits", "network")
