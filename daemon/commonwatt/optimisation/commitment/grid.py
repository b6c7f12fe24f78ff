"""The connection to the grid is an offer like any other."""

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer


def offer(case: CommitmentCase) -> Offer:
    """Return a row for import and a row, never positive, for export."""
    grid = case.grid
    if grid is None:
        return Offer.of((0, case.slots), 0.0, 0.0, 0.0)
    most_import = np.inf if grid.import_limit_kw is None else grid.import_limit_kw
    most_export = np.inf if grid.export_limit_kw is None else grid.export_limit_kw
    # One wire cannot buy and sell at once, which a higher price for export would reward.
    prices = [case.whole(grid.import_price), case.whole(np.minimum(grid.export_price, grid.import_price))]
    return Offer.of((2, case.slots), [[0.0], [-most_export]], [[most_import], [0.0]], prices)
