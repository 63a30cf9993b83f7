"""Loop closure for laser scans: keyframes in a pose graph, and the search for revisits."""
