"""A load is demand that can move within the day, or that answers a price."""

from commonwatt.assets.kind import AssetKind
from commonwatt.assets.load import check, model, settings, simulation, state

KIND = AssetKind(
    settings=(settings.ShiftableLoad, settings.ElasticLoad),
    case=settings.LoadCase,
    state=state.LoadState,
    block=model.Loads,
    rows=model.rows,
    check=check.check,
    device=simulation.LoadDevice,
    fits_price_game=True,
)
