"""Other producers' gridded data (NetCDF, zarr, GRIB, GeoTIFF) as the Datasets that steps take.

`finding` lists the files, and `describing` makes a `Header` of each. `timing` and `running` turn
the headers into one table of frames, from which `series` builds the graph of any stretch of time.
"""
