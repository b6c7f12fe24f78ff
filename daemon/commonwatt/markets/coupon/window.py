"""Each dispatch solves a window, which is the next few slots of a day as a case of their own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import BaseModel

from commonwatt.optimisation.commitment.case import CommitmentCase, Generator, Store
from commonwatt.schema import Flags, Floats


@dataclass(frozen=True)
class CommittedSchedule:
    """Dispatch keeps this much of the day's plan, by id and slot."""

    on: Mapping[str, Flags]
    storage_kw: Mapping[str, Floats]

    def on_from(self, slot: int) -> dict[str, list[bool]]:
        return {name: on[slot:].tolist() for name, on in self.on.items()}


@dataclass(frozen=True)
class State:
    """This is the plant as a slot begins, by id.

    Whatever is left out is as the day's case has it, or unknown.
    """

    output_kw: Mapping[str, float] = field(default_factory=dict)
    soc: Mapping[str, float] = field(default_factory=dict)
    out_slots: Mapping[str, int] = field(default_factory=dict)


def window(
    day: CommitmentCase, schedule: CommittedSchedule, state: State, slot: int, length: int
) -> CommitmentCase:
    """Return the next slots as a case. It holds no reserve, since dispatch is what that was held for."""
    slots = slice(slot, min(slot + length, day.slots))
    keys: dict[str, Any] = {
        name: cut(getattr(day, name), slots) for name in ("renewables", "network", "grid")
    }
    series = ("retail_price", "fees", "baseline_kw", "slope", "max_response", "feed_in_kw")
    keys |= {name: day.whole(getattr(day, name))[slots] for name in series}
    return CommitmentCase.model_construct(
        mechanism=day.mechanism,
        slot_minutes=day.slot_minutes,
        coupon_value=day.coupon_value,
        generators=tuple(_generator(unit, schedule, state, slot) for unit in day.generators),
        storage=tuple(_store(store, day.hours, schedule, state, slots) for store in day.storage),
        **keys,
    )


def soc_having_drawn(store: Store, soc: float, drawn_kwh: Floats) -> float:
    stored = np.where(drawn_kwh > 0, store.charge_efficiency, 1 / store.discharge_efficiency) @ drawn_kwh
    return float(np.clip(soc + stored / store.capacity_kwh, 0, 1))


def cut(value: Any, slots: slice) -> Any:
    """Return a part of a case or a plan, with all its series cut to these slots."""
    if isinstance(value, np.ndarray):
        return value[slots] if value.ndim else value
    if isinstance(value, tuple):
        return tuple(cut(item, slots) for item in value)
    if isinstance(value, dict):
        return {name: cut(item, slots) for name, item in value.items()}
    if isinstance(value, BaseModel):
        fields = ((name, getattr(value, name)) for name in type(value).model_fields if name != "lines")
        return value.model_copy(update={name: cut(each, slots) for name, each in fields})
    return value


def _generator(unit: Generator, schedule: CommittedSchedule, state: State, slot: int) -> Generator:
    """A unit that has just come back from an outage starts, whatever the plan thought it was doing."""
    was_on = bool(schedule.on[unit.id][slot - 1]) if slot else unit.initially_on
    kw = state.output_kw.get(unit.id)
    was_on = was_on and not (kw is not None and kw < unit.min_kw / 2)
    now = {"initially_on": was_on, "out_slots": state.out_slots.get(unit.id, 0), "hours_in_state": None}
    initial_kw = min(max(kw, unit.min_kw), unit.max_kw) if was_on and kw is not None else None
    return unit.model_copy(update=now | {"initial_kw": initial_kw})


def _store(store: Store, hours: float, schedule: CommittedSchedule, state: State, slots: slice) -> Store:
    """A store makes for the charge that the plan has at the window's end, as far as its power allows."""
    # A store that was added since the plan has none to follow, and makes for its usual charge.
    planned_kwh = hours * schedule.storage_kw.get(store.id, np.zeros(0))
    soc = state.soc.get(store.id, soc_having_drawn(store, store.initial_soc, planned_kwh[: slots.start]))
    power = {"charge_kw": 0.0, "discharge_kw": 0.0} if state.out_slots.get(store.id) else {}
    limits = {"min_soc": min(store.min_soc, soc), "max_soc": max(store.max_soc, soc)}
    now = store.model_copy(update={"initial_soc": soc, **power, **limits})
    length = hours * (slots.stop - slots.start)
    least, most = (
        soc_having_drawn(now, soc, np.array([length * kw])) for kw in (-now.discharge_kw, now.charge_kw)
    )
    due = min(
        max(soc_having_drawn(store, store.initial_soc, planned_kwh[: slots.stop]), store.min_soc),
        store.max_soc,
    )
    return now.model_copy(update={"final_soc": min(max(due, least), most)})
