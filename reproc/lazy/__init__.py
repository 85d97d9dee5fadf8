"""The two ways in which work meets dask: mapping over blocks, and folding them into states."""
