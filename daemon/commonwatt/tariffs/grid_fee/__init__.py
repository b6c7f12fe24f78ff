"""The grid operator charges a fee for each kWh that it carries."""

from typing import Literal

from commonwatt.tariffs.per_kwh import Surcharge


class GridFee(Surcharge):
    """A grid fee per kWh is added to the price of energy, and may go by time of use."""

    kind: Literal["grid_fee"] = "grid_fee"

    in_words = "a grid fee per kWh"
