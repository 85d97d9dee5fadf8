"""From a campaign file to a plan, batches, outputs and provenance."""
