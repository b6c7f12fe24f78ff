"""This package simulates members, for the demo and for replays."""
