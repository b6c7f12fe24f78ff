"""Every kind of asset has a shape in a configuration and one in a case, and these are their bases."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from commonwatt.dated import Dated
from commonwatt.schema import Floats, Frozen, Id, Positive, Series

Slot = Annotated[int, Field(ge=0, strict=True)]
# The assets of one family are forecast by the same method, with the same weights.
Family = Literal["load", "solar", "wind"]


class Caption(NamedTuple):
    """This is how a kind is put to people who have not read the configuration."""

    noun: str
    heading: str
    """The heading of a column with the power of all of them."""
    shows: Literal["output", "power", "shift"] = "power"
    """Whether that column has what they make, what they draw, or only how far they were moved."""
    plural: str | None = None


class Equipment(Dated):
    """Equipment is an asset or a plant, as a configuration lists it.

    Code outside a kind's folder asks for the capabilities below, and never for the kind. Each has the answer
    for equipment that lacks it.
    """

    id: Id
    """Names it in topics. Only a member's asset may leave it out, and is then `<member>-<kind>`."""
    meter: Id | None = None
    """The id of its own meter, if that is not the asset's id. An asset need not have a meter."""
    meter_max_kw: Positive | None = None
    """Its meter is believed up to this power, and never above. If left out, spikes are told by their size."""
    max_age_minutes: Positive | None = None
    """Its meter is listed as silent after this long; as in `timetable` if left out."""

    if TYPE_CHECKING:

        @property
        def kind(self) -> str: ...

    is_weather_driven: ClassVar[bool] = False
    """It produces what the weather allows. Its forecast is positive, and a set-point is a cap."""
    is_demand: ClassVar[bool] = False
    """It is a part of its household's demand, which a bid or the connection's meter may stand for."""
    has_charge: ClassVar[bool] = False
    """It holds energy, and may report its state of charge."""
    is_buffer: ClassVar[bool] = False
    """It holds energy only to give it back, and rests unless it is told otherwise."""
    takes_sessions: ClassVar[bool] = False
    """It comes and goes, as `session` messages announce."""

    @property
    def caption(self) -> Caption:
        return Caption(self.kind.replace("_", " "), self.kind.split("_")[0].capitalize())

    @property
    def family(self) -> Family | None:
        """Return the family in which its unsteered power is forecast, if it is."""
        return None

    @property
    def is_forecast(self) -> bool:
        """Tell whether its orders move it from a forecast. Otherwise all of its power counts as steering."""
        return self.family is not None

    @property
    def follows_sun(self) -> bool:
        return self.family == "solar"

    @property
    def rated_kw(self) -> float:
        """Return its greatest power in either direction, or zero if it has no rating."""
        return 0.0

    @property
    def configured_kw(self) -> float | None:
        """Return the steady demand that the configuration gives in place of a forecast, if any."""
        return None

    @property
    def least_demand_kw(self) -> float:
        """Return what it draws whatever the price."""
        return 0.0

    def most_demand_kw(self, margin: float) -> float:
        """Return the most that it can add to its household's demand. A usual power counts `margin` times."""
        return 0.0

    @property
    def most_discharge_kw(self) -> float:
        """Return the most that it can give back of what it has stored."""
        return 0.0

    @property
    def storage_kwh(self) -> float:
        return 0.0

    @property
    def can_be_curtailed(self) -> bool:
        return False

    def command_kw(self, power_kw: float, change_kw: float) -> float:
        """Return the number that its controller is sent for an order."""
        return power_kw


class AssetCase(Frozen):
    """This is an asset as a case states it."""

    id: Id
    """Names it in the schedule."""
    past_kw: Series | None = None
    """Private: what it drew in the elapsed slots, if not as unsteered. Later values are not read."""

    if TYPE_CHECKING:

        @property
        def kind(self) -> str: ...

    @property
    def idle_kw(self) -> Floats:
        """Return the power from which its steering is counted."""
        return np.array(0.0)

    def boundaries(self) -> Iterator[tuple[int, tuple[str | int, ...]]]:
        """Yield the slot numbers that must not be after the end of the day, each with its place."""
        return iter(())
