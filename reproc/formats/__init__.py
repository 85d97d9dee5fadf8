"""Datasets to and from ODIM, CF NetCDF, zarr and CSV files."""
