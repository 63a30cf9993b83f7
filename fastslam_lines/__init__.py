"""FastSLAM with RANSAC lines and ArUco markers (Antunes et al.)."""
