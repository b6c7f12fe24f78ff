"""Unit commitment and economic dispatch with demand that answers a price."""
