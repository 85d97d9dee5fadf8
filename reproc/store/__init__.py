"""Sharded zarr, under both the stack and the results of a run."""
