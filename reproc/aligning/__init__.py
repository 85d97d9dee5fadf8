"""Bringing several series, radars or sweeps onto one time axis."""
