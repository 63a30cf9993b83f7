"""Scores for trajectories, grids and line maps."""
