"""Measures the Doppler constant β from the gaps that are left between paired landmarks.

A landmark is shifted by β (v·u) u, and u turns as the radar drives past it. So an error in β opens
a gap between two sweeps' views of it that no motion can close. This is one Gauss-Newton step for
β, with the path marginalized.
"""

import numpy as np

from radar_fmt_slam.association import HALF_WEIGHT
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array


def _shifts(observation: Observation) -> Array:
    """(n, 2) the derivative of its placed landmarks by β."""
    times = observation.time + observation.echoes.landmarks.offsets
    before, after = (observation.path.at(times + delay)[:, :2] for delay in (-0.01, 0.01))
    outwards = observation.placed.points - after
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True) + 1e-9
    speeds: Array = ((after - before) * outwards).sum(axis=1, keepdims=True) / 0.02
    return speeds * outwards


def doppler_error(new: Observation, knots: Array) -> tuple[float, float] | None:
    """As `Backend.doppler_error`, for the newest sweep. `knots` is the path's covariance."""
    hessian, gradient, coupling = 0.0, 0.0, np.zeros(len(knots))
    shifts = _shifts(new)
    for old, pairs in new.pairs:
        (i, j), a, b = pairs.T, new.placed, old.placed
        gaps, slopes = a.points[i] - b.points[j], shifts[i] - _shifts(old)[j]
        information = np.linalg.inv(a.covariances[i] + b.covariances[j])
        squared = np.einsum("ni,nij,nj->n", gaps, information, gaps)
        weighted = (
            np.einsum("nij,nj->ni", information, slopes) / (1 + squared / HALF_WEIGHT)[:, None]
        )
        hessian += float((weighted * slopes).sum())
        gradient += float((weighted * gaps).sum())
        for sign, placed, rows in ((1, a, i), (-1, b, j)):
            if len(placed.jacobians):
                terms = sign * np.einsum("ni,nij->nj", weighted, placed.jacobians[rows])
                columns = 3 * placed.knots[rows, None] + np.arange(6)
                coupling += np.bincount(columns.ravel(), terms.ravel(), len(knots))
    hessian -= float(coupling @ knots @ coupling)
    return (-gradient / hessian, hessian) if hessian > 1.0 else None
