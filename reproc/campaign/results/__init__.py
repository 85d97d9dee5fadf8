"""What a run keeps in its folder, and the pieces of work that bring that up to date."""
