"""Frozen, validated descriptions of systems. No algorithms."""
