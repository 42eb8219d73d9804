"""Densities that lie above a network's integrand and can be drawn from (docs/proofs/networks.md)."""
