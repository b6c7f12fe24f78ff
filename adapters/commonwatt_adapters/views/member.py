"""This is what one member may see and change. Nothing here depends on another member's meter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from commonwatt.assets.ev.settings import Vehicle, cars_among
from commonwatt.assets.ev.stays import Visit, standing_visits
from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, Day
from commonwatt.community.members import Member
from commonwatt.metering.energy import Energy
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.operations.records import SessionReceived
from commonwatt.operations.sessions import reported_visits
from commonwatt.schema import Floats, Refused
from commonwatt_adapters.views.board import Board

BEST_SLOTS = 8
# Prices that differ by less than this part of their size are not worth waiting for.
FLAT_TOLERANCE = 0.02
LONGEST_STAY_SECONDS = 14 * DAY_SECONDS


@dataclass(frozen=True)
class MemberPrices:
    """These are the prices that a member faces on one day."""

    day: Day
    price: Floats
    is_certain: bool
    first: int
    """The slot under way, or 0."""

    @property
    def is_flat(self) -> bool:
        ahead = self.price[self.first :]
        return bool(np.ptp(ahead) <= FLAT_TOLERANCE * abs(ahead).max())

    def best_window(self, sign: int) -> tuple[int, int, float]:
        """Return the start, end and mean price of the cheapest two hours to come, or with -1 the dearest.

        It is widened for as long as the price stays as good.
        """
        ahead = sign * self.price[self.first :]
        width = min(BEST_SLOTS, len(ahead))
        means = np.convolve(ahead, np.ones(width) / width, "valid").round(9)
        first, near = int(means.argmin()), means.min() + FLAT_TOLERANCE * np.ptp(ahead)
        end = first + width
        while end < len(ahead) and ahead[end] <= near:
            end += 1
        while first and ahead[first - 1] <= near:
            first -= 1
        return self.first + first, self.first + end, sign * float(ahead[first:end].mean())


def prices_for(board: Board, member: Member, day: Day) -> MemberPrices | None:
    if not (plan := board.plan(day)):
        return None
    network = board.config.network
    zone = plan.announcement.zones.get(network.zone_at(member.bus)) if network else None
    price = np.array(zone.price if zone else plan.announcement.price)
    for slot in board.slots(day) if plan.announcement.indicative else ():
        price[day.slot(slot.start)] = slot.price
    first = min(max(day.slot(board.clock.now()), 0), day.slots - 1)
    return MemberPrices(day, price, plan.is_published and not plan.announcement.indicative, first)


def metered_kw(board: Board, member: Member, day: Day) -> Floats:
    """Return a member's power on a day of membership. On any other, the meter may be somebody else's."""
    if not member.belongs_on(day.date):
        return np.full(day.slots, np.nan)
    (metered,) = EnergyReader(board.config, board.ledger).read([day], of=[member.id])
    return metered.energy.kw(member.id)


def billed_days(board: Board, member: Member, first: date, last: date) -> Iterator[tuple[Day, Energy]]:
    """Yield the days of membership as they are billed, summed over the member's metering points."""
    days = board.config.calendar.days(first, min(last, board.today.date))
    days = [day for day in days if member.belongs_on(day.date)]
    for metered in EnergyReader(board.config, board.ledger).read(days, of=[member.id], estimate=True):
        yield metered.day, metered.energy


def billed_meter_days(board: Board, member: Member, first: date, last: date) -> Iterator[tuple[Day, Energy]]:
    """Yield the days of membership as they are billed, for one metering point after the other."""
    reader = EnergyReader(board.config, board.ledger)
    for meter, since, until in member.tenancies():
        days = board.config.calendar.days(max(first, since), min(last, until, board.today.date))
        yield from reader.meter_days(meter, days)


def matching(members: Sequence[Member], text: str) -> Sequence[Member]:
    """Return the members whose id, name, group or any meter contains the text."""

    def searched(member: Member) -> str:
        meters = (span.meter for span in member.meter_spans())
        return " ".join([member.id, member.name or "", member.group or "", *meters]).casefold()

    wanted = text.strip().casefold()
    return [member for member in members if wanted in searched(member)] if wanted else members


def cars_of(member: Member) -> Sequence[Vehicle]:
    return cars_among(member.assets)


def next_visit(board: Board, car: Vehicle) -> Visit | None:
    """Return the stay under way, or else the next within a day."""
    now, calendar = int(board.clock.now()), board.config.calendar
    reports = {
        day: reported_visits(board.ledger, day, [car])[car.id] for day in (board.today, board.tomorrow)
    }
    visits = (
        visit for day, said in reports.items() for visit, _ in standing_visits(day, car, said, calendar)
    )
    return min(
        (v for v in visits if v.departure > now and v.arrival < now + DAY_SECONDS),
        default=None,
        key=lambda v: v.arrival,
    )


def set_departure(board: Board, car: Vehicle, departure: int, target_soc: float, soc: float | None) -> Visit:
    """Record when a car leaves. With `soc` it is plugged in from now; otherwise its arrival stays."""
    now, visit = int(board.clock.now()), next_visit(board, car)
    if not now + SLOT_SECONDS <= departure <= now + LONGEST_STAY_SECONDS:
        raise Refused("the departure must be between a quarter of an hour and two weeks from now")
    if target_soc > car.max_soc:
        raise Refused(f"the target is above the {100 * car.max_soc:g} % that this car is charged to at most")
    if visit is None or soc is not None or visit.arrival >= departure:
        # The stay that this one replaces is kept up to now, since its quarter-hours are billed as they were.
        cut = [visit._replace(departure=now)] if visit and visit.arrival < now else []
        visits = [*cut, Visit(now, departure, soc, target_soc)]
    else:
        visits = [visit._replace(departure=departure, target_soc=target_soc)]
    board.ledger.append(
        *(
            SessionReceived(
                start=v.arrival, end=v.departure, asset=car.id, soc=v.soc, target_soc=v.target_soc
            )
            for v in visits
        )
    )
    return visits[-1]
