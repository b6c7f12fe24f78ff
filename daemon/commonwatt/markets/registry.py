"""The markets that a configuration can name."""

from importlib.metadata import entry_points, version
from typing import Any

from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.directrix import DirectrixMarket, SharingMarket
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.market import Market
from commonwatt.markets.shared_storage import SharedStorageMarket
from commonwatt.schema import Refused

MARKETS: dict[str, type[Market[Any, Any]]] = {
    "coupon": CouponMarket,
    "directrix": DirectrixMarket,
    "dynamic_nem": DynamicNemMarket,
    "shared_storage": SharedStorageMarket,
    "sharing": SharingMarket,
}
# By package that has a market or solves for one. Days are settled again when one changes.
VERSIONS = {package: version(package) for package in ("commonwatt", "highspy")}


def _add_those_of_other_packages() -> None:
    for entry in entry_points(group="commonwatt.markets"):
        said = f"the market {entry.name} = {entry.value}"
        try:
            market = entry.load()
        except Exception as error:
            raise Refused(f"{said} cannot be loaded: {error!r}") from error
        if not (isinstance(market, type) and issubclass(market, Market)):
            raise Refused(f"{said} is no subclass of Market")
        if market.model_fields["kind"].default != entry.name:
            raise Refused(f'{said} needs the field kind: Literal["{entry.name}"] = "{entry.name}"')
        if lacking := sorted(market.__abstractmethods__) + ["case_type"] * (not hasattr(market, "case_type")):
            raise Refused(f"{said} lacks {', '.join(lacking)}")
        if taken := sorted(market.model_fields.keys() & set(dir(Market))):
            raise Refused(f"{said} has the field {taken[0]}, a name that Market uses itself; rename it")
        # Case files of the allocation rules are told by the same key as the markets'.
        if entry.name == "allocation" or MARKETS.setdefault(entry.name, market) is not market:
            raise Refused(f"{said} has the name of another; give it one of its own")
        if entry.dist:
            VERSIONS[entry.dist.name] = entry.dist.version


_add_those_of_other_packages()
