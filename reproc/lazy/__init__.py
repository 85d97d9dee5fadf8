"""The two ways in which work meets dask: `mapping` over blocks, and `folding` them into states.

`tiles` chooses the sizes of blocks. `graphs` is the machinery under both, and steps never use it.
"""
