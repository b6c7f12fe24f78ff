"""The coupon market has these keys under `mechanism`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from commonwatt.forecasting.demand_curve import Learning, NegativeElasticity
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import Connection
from commonwatt.schema import Floats, Fraction, Frozen, Id, InvalidSetting, NonNegative, Positive
from commonwatt.tariffs.prices import Price


class GridSupply(Frozen):
    """The operator buys and sells at its own connection to the grid."""

    import_price: Price | None = None
    """What the operator pays for a kWh; the retail price less the fees if left out."""
    export_price: Price | None = None
    """What the operator earns for a kWh; the tariff's export price if left out."""
    import_limit_kw: NonNegative | None = None
    """The most that the whole community may draw."""
    export_limit_kw: NonNegative | None = None
    """The most that the whole community may feed in."""
    bus: Id | None = None
    """Where it joins the network."""


class CouponSettings(Frozen):
    fees: Price = Price.model_construct(price=0.0)
    """The part of the retail price that the operator passes on: network charges, levies and taxes."""
    coupon_value: Positive = 0.01
    """Money for each point."""
    max_response: Fraction = 0.25
    """How far a plan may count on demand to move either way, as a fraction of the baseline."""
    max_price_change: Fraction = 0.75
    """The most that a coupon may be worth either way, as a fraction of the retail price."""
    max_coupon: NonNegative | None = None
    """The most points per kWh either way."""
    reserve_kw: NonNegative = 0.0
    """Spinning reserve: what the thermal units that a plan has on must be able to add."""
    reserve_fraction: Fraction = 0.0
    """Further reserve, as a fraction of the baseline."""
    lookahead_slots: Annotated[int, Field(ge=1, le=96)] = 4
    """How many quarter-hours each dispatch looks at, its own included."""
    elasticity: NegativeElasticity = -0.2
    """The guess until something is learned. At -0.2, a price 10 % higher lowers demand by 2 %."""
    learning: Learning = Field(default_factory=Learning)
    """How the demand curve is learned."""
    grid: GridSupply | None = Field(default_factory=GridSupply)
    """The connection to the grid, or null for an island."""

    @model_validator(mode="after")
    def _guess_is_believable(self) -> Self:
        least, most = self.learning.min_elasticity, self.learning.max_elasticity
        if not least <= self.elasticity <= most:
            bounds = f"learning.min_elasticity ({least:g}) and learning.max_elasticity ({most:g})"
            raise InvalidSetting(f"is {self.elasticity:g}; it must lie between {bounds}", "elasticity")
        return self

    def fees_on(self, facts: Facts) -> Floats:
        return self.fees.on(facts.day, facts.signals.get("fees"))

    def connection_on(self, facts: Facts) -> Connection | None:
        if self.grid is None:
            return None

        def priced(price: Price | None, signal: str, otherwise: Floats) -> Floats:
            return price.on(facts.day, facts.signals.get(signal)) if price else otherwise

        net_price = facts.import_price - self.fees_on(facts)
        return Connection(
            import_price=priced(self.grid.import_price, "import_price", net_price),
            export_price=priced(self.grid.export_price, "export_price", facts.export_price),
            import_limit_kw=self.grid.import_limit_kw,
            export_limit_kw=self.grid.export_limit_kw,
            bus=self.grid.bus,
        )
