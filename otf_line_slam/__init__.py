"""On-the-fly line EKF-SLAM for scanners that move far during one sweep."""
