"""Judges a map by evidence that does not rest on the tracker's own opinion of itself."""
