"""A month of Shapley shares for 1,000 members, against plain permutation sampling.

python -m tests.benchmarks.shapley               netting, as a ratio of times to the same error
python -m tests.benchmarks.shapley --batteries   a month with batteries, which has no peer

The members are derived from the 17 real homes: each has one home's load and, if it has panels, one home's
solar, both scaled at random. Its load is that of the same weekday up to four weeks earlier or later.
"""

import argparse
import csv
import gzip
import time
from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from commonwatt.markets.directrix import SharingMarket
from commonwatt.markets.market import MarketDay
from commonwatt.settlement.accounts import total
from commonwatt_adapters.configuration.workers import parse_workers
from commonwatt_adapters.workers import workers
from tests.builders import community, facts
from tests.markets.directrix.days import between, told

HOMES = Path(__file__).resolve().parents[3] / "shared/data/homes/homes.csv.gz"
MEMBERS, WITH_PANELS, WITH_BATTERIES = 1000, 0.5, 300
APRIL = [date(2017, 4, 1) + timedelta(days) for days in range(30)]
IMPORT_PRICE, EXPORT_PRICE = 0.30, 0.05
IDS = [f"m{number:04}" for number in range(MEMBERS)]


def net_kw(random):
    """By day, member and quarter-hour. Simulated noise within each hour keeps its quarters from merging."""
    rows = defaultdict(list)
    with gzip.open(HOMES, "rt") as lines:
        for stamp, home, load, pv in csv.reader(lines):
            if "2017-03-01" <= stamp < "2017-06-01":
                rows[home].append((stamp, float(load), float(pv)))
    first = next(n for n, row in enumerate(rows["b01"]) if row[0] >= "2017-04-01")
    load, pv = np.array([[row[1:] for row in home] for home in rows.values()]).transpose(2, 0, 1)
    hours = first + np.arange(24 * len(APRIL))
    home, roof = random.integers(len(load), size=(2, MEMBERS, 1))
    drawn = load[home, hours + 7 * 24 * random.integers(-4, 5, (MEMBERS, 1))]
    made = pv[roof, hours] * (random.random((MEMBERS, 1)) < WITH_PANELS)
    drawn, made = (kw.repeat(4, axis=1) * random.uniform(0.6, 1.4, (MEMBERS, 1)) for kw in (drawn, made))
    net = drawn * random.gamma(25, 1 / 25, drawn.shape) - made
    return net.reshape(MEMBERS, len(APRIL), 96).transpose(1, 0, 2)


def market_days(kw, assets, first=APRIL[0]):
    """The date is the seed of a day's sample, so another `first` repeats the month independently."""
    people = community(
        community={"id": "elm", "timezone": "UTC", "currency": "EUR"},
        tariff={"import_price": IMPORT_PRICE, "export_price": EXPORT_PRICE},
        members=[{"id": name, "assets": assets.get(name, [])} for name in IDS],
        allocation={"rule": "shapley"},
    )
    cycles = {
        name: battery["charge_kw"] * (between(11, 13, 1) - between(19, 21, 0.9))
        for name, (battery,) in assets.items()
    }
    stored = {f"{name}-battery": cycle for name, cycle in cycles.items()}
    orders, days = {name: told(cycle) for name, cycle in stored.items()}, []
    for number, day in enumerate(kw):
        nets = {name: net + cycles.get(name, 0) for name, net in zip(IDS, day, strict=True)}
        days.append(MarketDay(facts(people, first + timedelta(number), nets | stored, orders=orders), None))
    return days


def shares_and_errors(accounts):
    month = total(accounts)
    shares = np.array([month.lines[name]["energy"] for name in IDS])
    return shares, np.sqrt([month.figures[name]["variance"] for name in IDS])


def plain_sampling(net_kwh, orders, random, at_once=32):
    """Castro et al. (2009): the mean of each member's marginal cost over random orders of joining.

    It is spared the slots in which nothing is netted. Stepping through several orders at once keeps the
    running sums in the cache, and is five times as fast as `cumsum` over one order at a time.
    """
    members, spread = len(net_kwh), IMPORT_PRICE - EXPORT_PRICE
    mixed = (net_kwh > 0).any(axis=0) & (net_kwh < 0).any(axis=0)
    own = EXPORT_PRICE * net_kwh.sum(axis=1) + spread * net_kwh[:, ~mixed].clip(0).sum(axis=1)
    netted, price = np.ascontiguousarray(net_kwh[:, mixed]), np.full(mixed.sum(), spread)
    added = np.zeros(members)
    for _ in range(orders // at_once):
        joining = random.permuted(np.tile(np.arange(members)[:, None], at_once), axis=0)
        running, costs = np.zeros((at_once, len(price))), np.empty(joining.shape)
        for place, who in enumerate(joining):
            running += netted[who]
            costs[place] = np.maximum(running, 0) @ price
        added += np.bincount(joining.ravel(), np.diff(costs, axis=0, prepend=0).ravel())
    return own + added / orders


def timed(work):
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def scatter(repeats):
    """The error of one run, as the root mean square over the members."""
    return float(np.sqrt(np.var(repeats, axis=0, ddof=1).mean()))


def against_plain_sampling(kw, random, repeats=4, orders=2048):
    seconds, ours, claimed = [], [], []
    for repeat in range(repeats):
        days = market_days(kw, {}, APRIL[0] + timedelta(repeat * len(APRIL)))
        took, accounts = timed(lambda days=days: [SharingMarket().settle(day) for day in days])
        shares, errors = shares_and_errors(accounts)
        seconds.append(took)
        ours.append(shares)
        claimed.append(errors)
    net_kwh = np.hstack([day.facts.connections.net_kwh for day in days])
    runs = [timed(lambda: plain_sampling(net_kwh, orders, random)) for _ in range(repeats)]
    peer_seconds, peer = np.median([took for took, _ in runs]), [shares for _, shares in runs]
    factor = (scatter(peer) / scatter(ours)) ** 2
    apart = np.sqrt(np.mean((np.mean(ours, axis=0) - np.mean(peer, axis=0)) ** 2))
    print(f"a month's share is {np.abs(ours).mean():.2f} on average; errors are from {repeats} repeats")
    print(
        f"settle: {np.median(seconds):.2f} s of CPU, error {scatter(ours):.5f} "
        f"(it states {np.sqrt(np.mean(np.square(claimed))):.5f})"
    )
    print(f"plain sampling, {orders} orders: {peer_seconds:.2f} s of CPU, error {scatter(peer):.5f}")
    expected = np.hypot(scatter(ours), scatter(peer)) / np.sqrt(repeats)
    print(f"their means are {apart:.5f} apart; without bias, about {expected:.5f}")
    print(
        f"to the same error, extrapolated by the square-root law: {orders * factor:.0f} orders, "
        f"{peer_seconds * factor:.0f} s"
    )
    print(f"ratio: {peer_seconds * factor / np.median(seconds):.0f}")


def with_batteries(kw, random, where):
    """Simulated batteries, no two alike, which did as they were told."""
    assets = {}
    for name in random.choice(IDS, WITH_BATTERIES, replace=False):
        kwh, power = random.uniform(5, 14), random.uniform(2.5, 5)
        assets[name] = [{"kind": "battery", "capacity_kwh": kwh, "charge_kw": power, "discharge_kw": power}]
    days, began = market_days(kw, assets), time.perf_counter()
    with workers(where) as executor:
        begun = [SharingMarket().begin_settling(day, executor, len(days)) for day in days]
        accounts = [finish() for finish in begun]
    seconds, (shares, errors) = time.perf_counter() - began, shares_and_errors(accounts)
    saving = np.array([sum(day.figures[name]["cost_alone"] for day in accounts) for name in IDS]) - shares
    print(f"{len(days)} days, {WITH_BATTERIES} batteries: {seconds:.0f} s")
    print(f"the mean share is {np.abs(shares).mean():.2f}, and the mean saving {saving.mean():.2f}")
    print(f"standard error: median {np.median(errors):.3f}, largest {errors.max():.3f}")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--batteries", action="store_true")
    parser.add_argument("--days", type=int, default=len(APRIL), help="with --batteries")
    parser.add_argument("--workers", type=parse_workers, help="with --batteries")
    asked, random = parser.parse_args(), np.random.default_rng(0)
    if asked.batteries:
        with_batteries(net_kw(random)[: asked.days], random, asked.workers)
    else:
        against_plain_sampling(net_kw(random), random)


if __name__ == "__main__":
    main()
