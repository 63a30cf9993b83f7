"""Grids and walls, drawn from scans whose poses are known."""
