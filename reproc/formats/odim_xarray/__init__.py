"""Between ODIM files, as `reproc.odim` reads and writes them, and xarray."""
