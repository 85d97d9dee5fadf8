"""Running users' own functions as steps."""
