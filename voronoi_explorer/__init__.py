"""Exploration and hybrid mapping on the Voronoi diagram (Victorino et al.)."""
