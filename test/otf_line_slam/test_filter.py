"""The filter's algebra, against finite differences and the textbook's formulas."""

import numpy as np
import pytest

from otf_line_slam import gating
from otf_line_slam.association import associate
from otf_line_slam.ekf import FIRST_LINE, POSE, TWIST, Ekf, correct
from otf_line_slam.extraction import LineExtractor, SectorLines
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.sectors import SectorCutter, carry
from otf_line_slam.vehicle import Move, predict
from sweep_core.geometry import compose_each, poses_along
from sweep_core.measurements import Scan

WALLS = np.array([[7.0, 3.0, 0.3], [4.0, 6.0, 1.9]])
STEP = 1e-6


def make_filter(lines=WALLS, deviation=0.02):
    ekf = Ekf()
    ekf.mean = np.vstack([[4, 2, 0.5], [2, 0.1, 0.3], [0.02, -0.03, 0.01], np.zeros(3), lines])
    root = np.random.default_rng(0).normal(size=(ekf.mean.size, ekf.mean.size))
    ekf.covariance = deviation**2 * root @ root.T / ekf.mean.size
    return ekf


def nudged(ekf, index):
    other, errors = ekf.part(np.arange(len(ekf.mean))), np.zeros(ekf.mean.size)
    errors[index] = STEP
    correct(other.mean, errors.reshape(-1, 3), len(ekf.mean))
    return other


def pairs_for(ekf, poses):
    count, lines = len(poses), np.arange(FIRST_LINE, len(ekf.mean))
    ends = np.tile([-1.0, 1.0], (len(ekf.mean), 1))
    noise, zeros = np.full((count, 2), 1e-4), np.zeros(count)
    seen = SectorLines(np.array(poses), ends[:count], noise, zeros, zeros, np.zeros((count, 2, 3)))
    return gating.find_pairs(ekf, seen, np.full(count, POSE), lines, ends)


def test_the_jacobian_of_an_observation_matches_differences():
    ekf = make_filter()
    c, s = np.cos(WALLS[0, 2]), np.sin(WALLS[0, 2])
    seen = WALLS[:1] + np.array([-0.7 * s, 0.7 * c, 0.0])
    local = compose_each(compose_each(np.array([[0, 0, -0.5]]), np.array([[-4.0, -2, 0]])), seen)
    constraints = pairs_for(ekf, seen).constraints
    for column, by_state in zip(constraints.columns[0, :6], constraints.jacobians[0].T):
        other = nudged(ekf, column)
        moved = pairs_for(other, compose_each(other.mean[:1], local)).constraints
        change = (constraints.innovations - moved.innovations)[0] / STEP
        assert change == pytest.approx(by_state, abs=1e-4)


@pytest.mark.parametrize("arc", [None, np.array([0.2, 0.01, 0.03])])
def test_prediction_spreads_errors_as_differences_do(arc):
    def predicted(ekf):
        predict(ekf, Move(0.1, arc), np.zeros(3))
        return ekf

    start, end = make_filter(), predicted(make_filter())
    changes = [predicted(nudged(start, index)).mean[:2] - end.mean[:2] for index in range(9)]
    jacobian = np.reshape(changes, (9, 6)).T / STEP
    expected = jacobian @ start.covariance[:9, :9] @ jacobian.T
    assert end.covariance_at(POSE, end.mean[POSE]) == pytest.approx(expected[:3, :3], rel=0.01)
    assert end.covariance[3:6, 3:6] == pytest.approx(expected[3:, 3:], rel=1e-3, abs=1e-12)


def test_a_line_moves_with_the_velocity_as_its_jacobian_says():
    twist, offsets = np.array([2.0, 0.0, 0.1]), np.linspace(-0.3, 0.0, 25)
    poses, bearings = poses_along(twist, offsets), np.radians(np.arange(20.0, 45.0))
    ranges = (10.0 - poses[:, 0]) / np.cos(bearings + poses[:, 2])
    points = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    scan = Scan(0.0, points, np.ones(25, bool), offsets, np.zeros(25), np.zeros(3), np.radians(1))
    leg = SectorCutter(OtfLineParameters()).legs(scan)[-1]
    extractor = LineExtractor(OtfLineParameters())
    extractor.angle_step = scan.angle_step
    seen, _ = extractor.extract(carry(leg, twist, None))
    assert seen.poses[0, [0, 2]] == pytest.approx([10.0, 0.0], abs=1e-3)
    for axis, by_state in enumerate(seen.by_twist[0].T):
        other, _ = extractor.extract(carry(leg, twist + STEP * np.eye(3)[axis], None))
        assert (other.poses - seen.poses)[0, [0, 2]] / STEP == pytest.approx(
            by_state, rel=0.02, abs=0.005
        )


@pytest.mark.parametrize("with_map", [True, False])
def test_an_update_is_the_textbook_one(with_map):
    ekf = make_filter()
    constraints, prior = pairs_for(ekf, WALLS + 0.01).constraints, ekf.covariance.copy()
    jacobian = np.zeros((2, 2, len(prior)))
    for dense, columns, sparse in zip(jacobian, constraints.columns, constraints.jacobians):
        dense[:, columns] = sparse
    jacobian = jacobian.reshape(4, -1)
    total = jacobian @ prior @ jacobian.T + np.diag(constraints.variances.ravel())
    gain = prior @ jacobian.T @ np.linalg.inv(total)
    expected, twist = prior - gain @ total @ gain.T, ekf.mean[TWIST].copy()
    if not with_map:
        expected[12:, 12:] = prior[12:, 12:]
    ekf.update(constraints, with_map)
    assert ekf.covariance == pytest.approx(expected, abs=1e-12)
    assert ekf.mean[TWIST] - twist == pytest.approx((gain @ constraints.innovations.ravel())[3:6])
    assert np.array_equal(ekf.mean[FIRST_LINE:], WALLS) != with_map


def test_joint_association_is_not_fooled_by_the_nearest_line():
    ekf = make_filter(np.array([[7.0, 0.0, 0.0], [7.4, 0.0, 0.0]]), deviation=1e-3)
    ekf.covariance[0, 0] = 0.5**2
    pairs = pairs_for(ekf, [[7.3, 0.0, 0.0], [7.7, 0.0, 0.0]])
    for joint, lines in ((True, [0, 1]), (False, [1, 1])):
        matches, _ = associate(ekf, pairs, np.full(2, 0.1), joint)
        assert (matches.lines[matches.segments.argsort()] - FIRST_LINE).tolist() == lines
