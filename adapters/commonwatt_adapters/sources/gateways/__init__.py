"""Meter gateways, inverters and Home Assistant publish on topics of their own, which are read here.

`switchboard` hands a message to its gateway's `reader`, which takes the numbers that the mapping names, adds
up their parts (`sums`), dates them (`local_clock`, `bursts`), and keeps what settlement needs (`thinning`).
The presets follow each product's documentation or source; none was tried on a real device.
"""
