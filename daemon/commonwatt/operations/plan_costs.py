"""A plan is told what the tariff charges beyond its price per kWh, given the month so far."""

from commonwatt.calendar import Day
from commonwatt.operations.archive import Archive
from commonwatt.operations.records import DaySettled
from commonwatt.settlement.accounts import Measures
from commonwatt.settlement.measures import component_days, measure_day
from commonwatt.tariffs.plan_costs import PlanCost


def plan_costs_on(archive: Archive, day: Day, now: float) -> list[PlanCost]:
    """Return the day's costs that are not in `Facts.import_price` and `Facts.export_price`."""
    settings = archive.settings
    components = settings.tariff_on(day.date).components_on(day.date)
    if not (planned := [each for each in components if each.has_plan_costs]):
        return []
    month = settings.calendar.days(day.date.replace(day=1), day.date)
    days = [each for each in month if each.start < now] if any(c.looks_back for c in planned) else []
    ids = [member.id for member in settings.members]
    so_far = component_days(settings, [each.date for each in days], _measures(archive, days), ids)
    return [cost for each in planned for cost in each.plan_costs(day, so_far.get(each.key, []))]


def _measures(archive: Archive, days: list[Day]) -> Measures:
    """A day that is settled has its measures in the ledger, and the others are measured now."""
    measures: Measures = {}
    unsettled = []
    for day in days:
        if (
            settled := archive.ledger.latest(DaySettled, day.start, day.end)
        ) and settled.record.account.measures:
            measures |= settled.record.account.measures
        else:
            unsettled.append(day)
    for facts in archive.facts_of(unsettled):
        measures |= measure_day(facts, is_retail=archive.market_on(facts.day)[0].has_margin)
    return measures
