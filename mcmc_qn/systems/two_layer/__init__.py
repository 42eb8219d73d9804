"""Pools of threads above a network of hardware."""
