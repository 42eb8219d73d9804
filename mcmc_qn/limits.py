"""Limits on the size of a model. Each lies far above real use; docs/files.md lists them."""

MOST_CLASSES = 1_000_000
MOST_STATIONS = 100_000
MOST_USERS = 10**9
