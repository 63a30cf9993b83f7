"""Places a submap in a map and joins the two: after a lost track, and in merging runs."""
