"""The form of the Datasets that steps take and return."""
