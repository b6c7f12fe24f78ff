"""This package forecasts load, sun, wind and demand response."""
