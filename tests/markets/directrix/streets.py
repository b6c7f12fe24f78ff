"""Simulated days of many members, to be billed."""

import numpy as np

from commonwatt.markets.market import MarketDay
from tests.builders import community, facts
from tests.markets.directrix.days import between, told
from tests.settlement.allocation.definitions import homes


def street(size, batteries, groups=0, order=None):
    """The first homes have a battery that did as it was told. `order` is that in which they are listed."""
    members = [{"id": f"h{n:03}", "group": f"g{n % groups}" if groups else None} for n in range(size)]
    for n, member in enumerate(members[:batteries]):
        member["assets"] = [{"kind": "battery", "capacity_kwh": 4 + n % 7, "charge_kw": 3, "discharge_kw": 3}]
    people = community(members=[members[n] for n in order or range(size)])
    kw = {member["id"]: np.repeat(hours, 4) for member, hours in zip(members, homes(size), strict=True)}
    cycle_kw, orders = between(2, 3, 3) - between(19, 20, 2.7), {}
    for name in (member["id"] for member in members[:batteries]):
        kw |= {name: kw[name] + cycle_kw, f"{name}-battery": cycle_kw}
        orders[f"{name}-battery"] = told(cycle_kw)
    return MarketDay(facts(people, kw=kw, orders=orders), None)
