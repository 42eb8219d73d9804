"""A closed network as an open one that happens to hold the right jobs (docs/proofs/open-law.md)."""
