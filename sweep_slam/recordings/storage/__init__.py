"""The files that bags are stored in: read by their index, or salvaged without it."""
