"""What the steps that put sweeps on a map, or a map on another grid, have in common."""
