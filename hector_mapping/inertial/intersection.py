"""Covariance intersection (paper, section V-B), in the paper's letters.

A match is made from the filter's own guess, against a map drawn from earlier matches, so its
error is not independent of the filter's. A Kalman update would count the same evidence again
with every scan.
"""

import numpy as np

from sweep_core.arrays import Array, brief


@brief
def intersect(P: Array, C: Array, R: Array, residual: Array, weight: float) -> tuple[Array, Array]:
    """Equations 18 to 20: the change of the mean, and the new covariance.

    The paper's equation 18 divides only its second term by 1 - ω. To agree with equation 16,
    both must be.
    """
    CP = C @ P
    K = CP.T @ np.linalg.inv((1 - weight) / weight * R + CP @ C.T)
    return K @ residual, (P - K @ CP) / (1 - weight)


@brief
def intersect_measured(
    P: Array, C: Array, R: Array, residual: Array, weight: float
) -> tuple[Array, Array]:
    """The same for the measured part alone. The rest follows by its regression on that part.

    The mean moves as in `intersect`. But that widens every variance by 1 / (1 - ω) with each
    scan, and so forgets a bias faster than it can be learnt.
    """
    CP = C @ P
    before = CP @ C.T
    change, after = intersect(before, np.eye(len(R)), R, residual, weight)
    regression = CP.T @ np.linalg.inv(before)
    return regression @ change, P + regression @ (after - before) @ regression.T
