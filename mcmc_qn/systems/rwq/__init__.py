"""A central server with one lock."""
