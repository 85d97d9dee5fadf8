"""Bringing maps and gauges together, in space and in time."""
