"""Costs, constraints, file readers and the centralised check."""
