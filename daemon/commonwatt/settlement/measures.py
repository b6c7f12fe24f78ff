"""Tariff components keep numbers from each day. These travel in the day's account, and are never summed."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from commonwatt.by_id import AmountTable
from commonwatt.community.community import Community
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats
from commonwatt.settlement.accounts import Measures, by_member
from commonwatt.settlement.own_lines import numbers_of, qualified
from commonwatt.tariffs.component import Component, ComponentDay, Usage


def measure_day(facts: Facts, *, is_retail: bool) -> Measures:
    """Return what the day's components keep of it, which is nothing for most tariffs."""
    components = _billed_on(facts.community, facts.day.date)
    if not components:
        return {}
    plant = facts.energy.of([plant.id for plant in facts.community.supply])
    usage = Usage(facts.day, facts.signals, facts.connections, plant.net_kwh.sum(axis=0), is_retail)
    columns: dict[str, Floats] = {}
    for component in components:
        columns |= qualified(component.key, component.measure(usage))
    return {facts.day.date.isoformat(): by_member(facts.connections.ids, columns)} if columns else {}


def component_days(
    community: Community, dates: Iterable[date], measures: Measures, ids: Sequence[str]
) -> dict[str, list[ComponentDay[Component]]]:
    """Return by key the days on which each charge held, with a row for each id in what it measured."""
    days: dict[str, list[ComponentDay[Component]]] = {}
    for day in sorted({*dates, *map(date.fromisoformat, measures)}):
        columns = {}
        if kept := measures.get(day.isoformat()):
            table = by_member(ids, {}) + AmountTable.of(kept)
            columns = dict(zip(table.names, np.nan_to_num(table.numbers[: len(ids)]).T, strict=True))
        for terms in _billed_on(community, day):
            measured = numbers_of(terms.key, columns)
            days.setdefault(terms.key, []).append(ComponentDay(day, terms, measured))
    return days


def _billed_on(community: Community, day: date) -> list[Component]:
    return [component for component in community.tariff_on(day).components_on(day) if component.is_billed]
