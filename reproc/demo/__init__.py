"""The demo: a synthetic archive and a campaign on it."""
