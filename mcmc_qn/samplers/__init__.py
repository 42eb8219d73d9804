"""Draws from a stationary law."""
