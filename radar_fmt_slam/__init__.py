"""Spinning-radar SLAM: Fourier-Mellin registration, and velocity from distortion."""
