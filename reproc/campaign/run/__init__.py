"""Carrying out a plan, phase by phase and batch by batch."""
