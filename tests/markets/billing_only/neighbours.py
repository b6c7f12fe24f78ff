"""A market that only bills, as another package would have it."""

from typing import Literal

import numpy as np

from commonwatt.markets import Account, BillingMarket


class NeighboursMarket(BillingMarket):
    """Members keep their suppliers, and pay each other for what is drawn while a neighbour feeds in."""

    kind: Literal["neighbours"] = "neighbours"
    price: float = 0.1
    lines = {"shared": "What you drew from neighbours, less what they drew from you, times the price."}

    def settle(self, day):
        meters = day.facts.connections
        shared_kwh = np.minimum(meters.import_kwh.sum(axis=0), meters.export_kwh.sum(axis=0))

        def part(kwh):
            return kwh @ (shared_kwh / kwh.sum(axis=0).clip(1e-9))

        net_kwh = part(meters.import_kwh) - part(meters.export_kwh)
        return Account(
            lines={name: {"shared": self.price * kwh} for name, kwh in zip(meters.ids, net_kwh, strict=True)}
        )
