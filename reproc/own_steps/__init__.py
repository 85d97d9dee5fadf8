"""A user's function as a campaign step."""
