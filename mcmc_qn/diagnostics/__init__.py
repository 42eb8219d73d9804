"""Measurements of the chains themselves."""
