"""Densities that lie above a closed network's integrand and can be drawn from (docs/proofs-networks.md)."""
