"""Solar panels and wind turbines produce what the weather allows, and can only be curtailed."""

from commonwatt.assets.kind import AssetKind
from commonwatt.assets.solar import check, model, settings, simulation, state

KIND = AssetKind(
    settings=(settings.Renewable,),
    case=settings.SolarCase,
    state=state.SolarState,
    block=model.Panels,
    rows=model.rows,
    check=check.check,
    device=simulation.SolarDevice,
    fits_price_game=True,
)
