"""The demo: a synthetic archive and three campaigns on it."""
