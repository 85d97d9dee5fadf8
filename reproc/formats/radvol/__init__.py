"""RADVOL-QC's parameter files, and its ATT on one file."""
