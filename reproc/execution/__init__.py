"""Where work runs: clusters, and batches in flight."""
