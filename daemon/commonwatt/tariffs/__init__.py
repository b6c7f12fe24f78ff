"""A tariff is a sum of dated components, each of which prices a plan and bills a month."""
