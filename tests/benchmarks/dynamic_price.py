"""The dynamic price against the central QP, on simulated homes: python -m tests.benchmarks.dynamic_price

Both sides start from arrays. The peer is built in cvxpy, vectorised, and solved by Clarabel.
"""

import time
from statistics import median

import numpy as np

from commonwatt.markets.dynamic_nem.case import NemCase
from commonwatt.markets.dynamic_nem.clearing import community_price
from commonwatt.markets.dynamic_nem.demand import Demand
from tests.markets.dynamic_nem.central import arrays, simulated, solve


def timed(work, *arguments, runs=7):
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        result = work(*arguments)
        seconds.append(time.perf_counter() - began)
    return median(seconds), result


def compare(name, described, peer=False):
    members = len(described["members"])
    reading, demand = timed(Demand.of, NemCase.model_validate(described), runs=1)
    ours, price = timed(community_price, demand)
    between = np.count_nonzero((demand.export_price < price) & (price < demand.import_price))
    row = f"{name:14} {members:7} {between:8} {1e3 * reading:16.1f} {1e3 * ours:10.2f}"
    if peer:
        theirs, (_, dual) = timed(solve, arrays(described), runs=3)
        row += f" {1e3 * theirs:15.0f} {theirs / ours:6.0f} {np.abs(price - dual).max():10.1e}"
    print(row, flush=True)


def main():
    print(f"{'':14} members  between  into arrays, ms  price, ms  central QP, ms  ratio  differ by")
    compare("96 slots", simulated(0, 1_000, 96), peer=True)
    compare("24 slots", simulated(0, 1_000, 24), peer=True)
    compare("1 slot, dim", simulated(0, 1_000, 1, brightest=0.2), peer=True)
    compare("1 slot, bright", simulated(0, 1_000, 1, brightest=0.65), peer=True)
    for members in (10_000, 100_000):
        compare("24 slots", simulated(0, members, 24))


if __name__ == "__main__":
    main()
