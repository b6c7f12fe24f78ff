"""A hot-water tank is a scratch kind. It shows what a new kind takes: this folder and one registry line."""

from commonwatt.assets.kind import AssetKind
from commonwatt.assets.store.model import Stores
from tests.assets.tank import check, model, settings, simulation, state

KIND = AssetKind(
    settings=(settings.Tank,),
    case=settings.TankCase,
    state=state.TankState,
    block=Stores,
    rows=model.rows,
    check=check.check,
    device=simulation.TankDevice,
)
