"""Pure array kernels. They know nothing of files, xarray or dask."""
