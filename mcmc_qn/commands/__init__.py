"""The public functions, for every system alike."""
