"""From a campaign file to its checked inputs and steps. Nothing here reads radar data."""
