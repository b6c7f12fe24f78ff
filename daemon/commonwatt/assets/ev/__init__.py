"""A car is a store that comes and goes, and must leave each stay with its target."""

from commonwatt.assets.ev import check, model, settings, simulation, state
from commonwatt.assets.kind import AssetKind
from commonwatt.assets.store.model import Stores

KIND = AssetKind(
    settings=(settings.Vehicle,),
    case=settings.CarCase,
    state=state.CarState,
    block=Stores,
    rows=model.rows,
    check=check.check,
    device=simulation.CarDevice,
    fits_price_game=True,
)
