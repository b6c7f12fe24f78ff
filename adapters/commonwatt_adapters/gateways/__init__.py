"""Devices that speak topics of their own: meter gateways, inverters and Home Assistant."""
