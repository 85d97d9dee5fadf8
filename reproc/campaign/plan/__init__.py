"""From inputs and steps to a graph of results, each with a time axis and a stamp per frame."""
