"""One store serves every kind that holds energy: a battery, a car, a tank or a house.

Over a slot of h hours in which it is plugged in, its energy becomes

    (1 - loss_per_hour)^h x energy
        + h x (charge_efficiency x charge - discharge / discharge_efficiency - draw)

and at the end of each such slot it lies within bounds that may vary by slot. At the end of the last, it has
a target. This is PyPSA's storage unit, with the bounds of its store.
"""
