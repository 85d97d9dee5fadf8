"""Rain gauges as weather services publish them: tables of text, and NetCDF."""
