"""Simulated members, for the demo and for replays."""
