"""Measures how well sweeps fit a map: the interface for any sensor, and the laser matcher."""
