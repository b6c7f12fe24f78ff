"""Meter exports of any utility, read by what they contain."""
