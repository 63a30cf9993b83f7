import numpy as np
import pytest
from numpy.linalg import inv

from hector_mapping.inertial.intersection import intersect, intersect_measured


def problem(seed):
    rng = np.random.default_rng(seed)
    root, other = rng.normal(size=(15, 20)), rng.normal(size=(3, 5))
    P, R = root @ root.T, other @ other.T
    return rng.normal(size=15), P, rng.normal(size=(3, 15)), R, rng.normal(size=3)


def information_form(x, P, C, R, match, weight):
    """Equations 16 and 17."""
    fused = inv((1 - weight) * inv(P) + weight * C.T @ inv(R) @ C)
    return fused @ ((1 - weight) * inv(P) @ x + weight * C.T @ inv(R) @ match), fused


@pytest.mark.parametrize("weight", [0.01, 0.3, 0.5, 0.95])
@pytest.mark.parametrize("seed", range(3))
def test_covariance_form_agrees_with_information_form(seed, weight):
    x, P, C, R, match = problem(seed)
    mean, covariance = information_form(x, P, C, R, match, weight)
    change, fused = intersect(P, C, R, match - C @ x, weight)
    np.testing.assert_allclose(x + change, mean, atol=1e-8)
    np.testing.assert_allclose(fused, covariance, atol=1e-7)


def test_intersecting_the_measured_part_gives_the_papers_mean_and_pose_covariance():
    x, P, C, R, match = problem(0)
    mean, covariance = information_form(x, P, C, R, match, 0.3)
    change, fused = intersect_measured(P, C, R, match - C @ x, 0.3)
    np.testing.assert_allclose(x + change, mean, atol=1e-8)
    np.testing.assert_allclose(C @ fused @ C.T, C @ covariance @ C.T, atol=1e-7)
    assert np.linalg.eigvalsh(fused).min() > 0


def test_the_same_match_fused_again_and_again_is_worth_no_more_than_one():
    P, C, R = np.eye(6), np.eye(6)[:3].copy(), 0.01 * np.eye(3)
    for _ in range(200):
        P = intersect_measured(P, C, R, np.zeros(3), 0.3)[1]
    np.testing.assert_allclose(P.diagonal(), [0.01, 0.01, 0.01, 1, 1, 1])
