"""Loop closure: keyframes in a pose graph, detection, verification and the corrected trajectory."""
