"""Writing CF NetCDF."""
