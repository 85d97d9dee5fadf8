"""Making a campaign's inputs ready to be read."""
