"""Map grids and radar beams."""
