"""A stationary battery is a store that is always plugged in, and ends each day as it began."""

from commonwatt.assets.battery import check, model, settings, simulation, state
from commonwatt.assets.kind import AssetKind
from commonwatt.assets.store.model import Stores

KIND = AssetKind(
    settings=(settings.Battery,),
    case=settings.BatteryCase,
    state=state.BatteryState,
    block=Stores,
    rows=model.rows,
    check=check.check,
    device=simulation.BatteryDevice,
    fits_price_game=True,
)
