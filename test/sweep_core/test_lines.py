import numpy as np
import pytest
from scipy.optimize import approx_fprime

from sweep_core import lines, segments


def test_a_fit_points_its_normal_away_from_the_origin():
    points = np.array([[-2.0, 0.0], [-2.0, 1.0], [-2.0, 3.0]])
    line, _ = lines.fit_line(points, np.ones(3))
    assert lines.line_difference(line, np.array([2.0, np.pi])) == pytest.approx([0, 0], abs=1e-12)


def test_a_fit_scatters_as_its_covariance_says():
    rng = np.random.default_rng(0)
    wall, deviations = np.linspace([3.0, 1.0], [1.0, 5.0], 12), np.linspace(0.01, 0.04, 12)
    noises = rng.normal(size=(3000, 12, 2)) * deviations[:, None]
    fits = [lines.fit_line(wall + noise, deviations**2)[0] for noise in noises]
    expected = lines.fit_line(wall, deviations**2)[1]
    assert np.cov(np.transpose(fits)) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("move", [lines.line_seen_from, lines.place_line])
def test_jacobians_match_differences(move):
    pose, line = np.array([1.0, -2.0, 0.7]), np.array([3.0, 1.1])
    _, by_pose, by_line = move(pose, line)
    for row in range(2):
        both = approx_fprime(np.r_[pose, line], lambda v, r=row: move(v[:3], v[3:])[0][r], 1e-7)
        assert both == pytest.approx(np.r_[by_pose[row], by_line[row]], abs=1e-5)


def test_placing_a_line_undoes_seeing_it():
    pose, line = np.array([5.0, 4.0, -2.0]), np.array([3.0, 1.1])
    assert lines.place_line(pose, lines.line_seen_from(pose, line)[0])[0] == pytest.approx(line)


def test_runs_end_at_corners_and_gaps():
    corner = np.vstack([np.linspace([0, 0], [1, 0], 11), np.linspace([1, 0.1], [1, 1], 10)])
    points = np.vstack([corner, np.linspace([1, 2], [1, 3], 11), [[5.0, 5.0]]])
    assert lines.straight_runs(points, 0.3, 0.02, 3).tolist() == [[0, 10], [11, 21], [21, 32]]
    assert lines.straight_runs(np.empty((0, 2)), 0.3, 0.02, 3).shape == (0, 2)


def test_a_segment_is_rebuilt_from_its_line():
    segment = np.array([[2.0, -1.0], [3.0, 4.0]])
    assert segments.segment_on(segments.line_through(segment), segment) == pytest.approx(segment)


def test_overlap_is_negative_across_a_doorway():
    wall = np.array([[0.0, 1.0], [2.0, 1.0]])
    line = segments.line_through(wall)
    assert segments.overlap(line, wall, wall + np.array([1.5, 0.1])) == pytest.approx(0.5)
    assert segments.overlap(line, wall, wall + np.array([2.9, 0.0])) == pytest.approx(-0.9)
