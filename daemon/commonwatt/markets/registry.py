"""The registry lists the markets that a configuration can name, with those of other packages."""

from importlib.metadata import entry_points, version
from typing import Any

from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.directrix import DirectrixMarket, SharingMarket
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.market import BillingMarket, Market
from commonwatt.markets.shared_storage import SharedStorageMarket
from commonwatt.schema import Refused

MARKETS: dict[str, type[BillingMarket]] = {
    "coupon": CouponMarket,
    "directrix": DirectrixMarket,
    "dynamic_nem": DynamicNemMarket,
    "shared_storage": SharedStorageMarket,
    "sharing": SharingMarket,
}
# These are the versions of the packages that have a market or solve for one.
# Days are settled again when one changes.
VERSIONS = {package: version(package) for package in ("commonwatt", "highspy")}


def planning_market(kind: str) -> type[Market[Any, Any]]:
    """Return the market of this kind, and refuse one that only bills."""
    market = MARKETS[kind]
    if not issubclass(market, Market):
        raise Refused(f"the {kind} market only bills, so it has no plan to solve; use replay or settle")
    return market


def bills_need_plans(kind: str) -> bool:
    """Tell whether a day's bills would change without its plan, as is assumed of an unknown market."""
    return getattr(MARKETS.get(kind), "_bills_need_plans", True)


def ignores_plan_costs(market: BillingMarket) -> bool:
    """Tell whether a market steers, but by nothing of the tariff beyond its price per kWh."""
    return isinstance(market, Market) and not market._heeds_plan_costs


def _register_entry_points() -> None:
    for entry in entry_points(group="commonwatt.markets"):
        said = f"the market {entry.name} = {entry.value}"
        try:
            market = entry.load()
        except Exception as error:
            raise Refused(f"{said} cannot be loaded: {error!r}") from error
        if not (isinstance(market, type) and issubclass(market, BillingMarket)):
            raise Refused(f"{said} is no subclass of Market or BillingMarket")
        if market.model_fields["kind"].default != entry.name:
            raise Refused(f'{said} needs the field kind: Literal["{entry.name}"] = "{entry.name}"')
        lacking = sorted(market.__abstractmethods__)
        if issubclass(market, Market) and not hasattr(market, "case_type"):
            lacking.append("case_type")
        if lacking:
            raise Refused(f"{said} lacks {', '.join(lacking)}")
        if taken := sorted(market.model_fields.keys() & set(dir(Market))):
            raise Refused(f"{said} has the field {taken[0]}, a name that Market uses itself; rename it")
        # Case files of the allocation rules are told by the same key as the markets'.
        if entry.name == "allocation" or MARKETS.setdefault(entry.name, market) is not market:
            raise Refused(f"{said} has the name of another; give it one of its own")
        if entry.dist:
            VERSIONS[entry.dist.name] = entry.dist.version


_register_entry_points()
