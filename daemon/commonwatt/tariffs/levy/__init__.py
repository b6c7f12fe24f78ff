"""The state charges levies and duties on each kWh."""

from typing import Literal

from commonwatt.tariffs.per_kwh import Surcharge


class Levy(Surcharge):
    """A levy or duty per kWh is added to the price of energy, and may go by time of use."""

    kind: Literal["levy"] = "levy"

    in_words = "a levy per kWh"
