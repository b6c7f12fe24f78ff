"""Devices that speak topics of their own: meter gateways, inverters and Home Assistant.

Inward, `switchboard` hands a message to its gateway's `reader`, which takes numbers by the `mapping`, adds up
their parts (`sums`), dates them (`local_clock`, `bursts`),
and keeps what settlement needs (`thinning`). Outward goes `devices`.
The presets follow each product's documentation or source; none was tried on a real device.
"""
