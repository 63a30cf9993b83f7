"""Lays scans on each other: normals, ICP, the degeneracy test and correlative search."""
