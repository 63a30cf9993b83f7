"""The navigation filter, and its coupling to the matcher (paper, sections III and V)."""
