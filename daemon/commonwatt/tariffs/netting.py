"""One connection pays the import price or earns the export price for its net energy."""

import numpy as np

from commonwatt.schema import Floats


def net_bills(net_kwh: Floats, import_price: Floats, export_price: Floats) -> Floats:
    """Return what one connection pays for its net energy in each slot."""
    return net_kwh * np.where(net_kwh > 0, import_price, export_price)


def faced_price(net_kwh: Floats, import_price: Floats, export_price: Floats) -> Floats:
    """Return what a kWh was worth behind one connection: halfway between its prices if nothing was traded."""
    price: Floats = export_price + (import_price - export_price) * (1 + np.sign(net_kwh.round(9))) / 2
    return price
