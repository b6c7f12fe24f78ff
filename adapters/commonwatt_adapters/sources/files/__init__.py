"""Configurations, cases and meter files."""
