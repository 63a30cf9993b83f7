"""Compiles the kernels of loop closure by closing a made-up loop."""

import numpy as np

from sweep_core.loop_closure.closer import LoopCloser
from sweep_core.loop_closure.keyframes import Keyframes
from sweep_core.registration.normals import estimate_normals
from sweep_core.warm_up import warm_up_scans


def warm_up_loop_closure() -> None:
    """See one room again and again, with one step so unsure that it must be searched for."""
    scan, closer = next(warm_up_scans()), LoopCloser(Keyframes())
    cloud = estimate_normals(scan.points, scan.hit, scan.origin, 0.04)
    for node in range(8):
        covariance = np.diag([0.2, 0.2, 0.01]) * (1.0 if node == 2 else 1e-3)
        closer.add(node - 1 if node else None, np.zeros(3), covariance, cloud)
    closer.finish()
    closer.keyframes.graph.merge(np.array([4]), np.array([0]))
