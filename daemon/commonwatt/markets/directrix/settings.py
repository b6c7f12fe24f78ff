"""These are the keys under `mechanism` for the directrix market."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.calendar import QUARTERS, SLOT_MINUTES
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import Method, is_a_shape, require_a_shape
from commonwatt.schema import Floats, Frozen, InvalidSetting, NonNegative, Number, Positive


class DirectrixSettings(Frozen):
    incentive_per_kwh: NonNegative = 0.02
    """What the programme pays for each kWh of a day's net import, if the shape is met exactly."""
    gamma: Positive = 0.04
    """How lenient the programme is: at this mean deviation the pay has fallen to 37 %."""
    scoring_minutes: Annotated[int, Field(gt=0, le=24 * 60)] = 60
    """The intervals in which the programme compares shapes. A `gamma` holds for one such length only."""
    declared_kwh: Positive | None = None
    """A net import that every day must meet. If left out, each plan declares the volume that suits it."""
    directrix: tuple[Number, ...] | None = None
    """The shape asked for, at any scale: 24, 48 or 96 values from local midnight. A signal comes first."""
    method: Method = "global"
    """`global` finds the best plan and proves it; `ccp` is the paper's method, which can stop short."""

    @model_validator(mode="after")
    def _can_be_scored(self) -> Self:
        if self.scoring_minutes % SLOT_MINUTES:
            message = f"is {self.scoring_minutes}; it must be a multiple of {SLOT_MINUTES}"
            raise InvalidSetting(message, "scoring_minutes")
        if self.directrix is not None:
            if len(self.directrix) not in (24, 48, 96):
                raise InvalidSetting(f"has {len(self.directrix)} values; give 24, 48 or 96", "directrix")
            require_a_shape(np.array(self.directrix))
        return self

    def directrix_on(self, facts: Facts) -> Floats | None:
        """A signal with holes is not mended from the setting, as the two need not be to one scale."""
        shapes = [facts.signals.get("directrix")]
        if self.directrix is not None:
            shapes.append(np.array(self.directrix)[facts.day.quarters * len(self.directrix) // QUARTERS])
        return next((shape for shape in shapes if shape is not None and is_a_shape(shape)), None)
