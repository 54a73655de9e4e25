"""Degrade, compare, tabulate and draw."""
