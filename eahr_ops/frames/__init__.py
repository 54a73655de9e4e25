"""Axes, sources and tiles."""
