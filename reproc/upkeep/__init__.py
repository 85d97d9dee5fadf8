"""Looking after a cache or the folder of a run: `status`, `check` and `clean`."""
