"""Tariffs price a plan and bill a month."""
