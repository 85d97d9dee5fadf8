"""The zarr time-stack."""
