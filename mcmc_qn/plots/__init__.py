"""Figures. Import on use: matplotlib is slow to load."""
