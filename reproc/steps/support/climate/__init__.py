"""The parts of the climatology step."""
