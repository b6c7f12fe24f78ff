"""Allocation rules, accounts and statements."""
