"""Event simulation of the real dynamics."""
