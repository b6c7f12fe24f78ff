"""A tariff can have these kinds of component. A further kind is one folder and one line here."""

from pkgutil import resolve_name

from commonwatt.tariffs.component import Component

_CLASSES = (
    "commonwatt.tariffs.energy:EnergyPrice",
    "commonwatt.tariffs.grid_fee:GridFee",
    "commonwatt.tariffs.levy:Levy",
    "commonwatt.tariffs.fixed_fee:FixedFee",
    "commonwatt.tariffs.tax:Tax",
)

KINDS: dict[str, type[Component]] = {
    kind.model_fields["kind"].default: kind for kind in map(resolve_name, _CLASSES)
}
