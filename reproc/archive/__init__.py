"""Finding files, and the catalogue of what they hold."""
