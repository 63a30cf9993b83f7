"""Motion from scan to scan: the motion model, the local map and scan odometry."""
