import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from sweep_core import geometry as g

seeded = settings(derandomize=True, database=None, deadline=None)
lengths, angles = st.floats(-1e3, 1e3), st.floats(-10, 10)
poses = st.tuples(lengths, lengths, angles).map(np.array)
twists = st.tuples(st.floats(-5, 5), st.floats(-5, 5), st.floats(-3, 3)).map(np.array)


def matrix(pose):
    c, s = math.cos(pose[2]), math.sin(pose[2])
    return np.array([[c, -s, pose[0]], [s, c, pose[1]], [0, 0, 1]])


def same(pose, expected):
    expected = expected if expected.ndim == 2 else matrix(expected)
    return matrix(pose) == pytest.approx(expected, abs=1e-8)


@seeded
@given(st.floats(-1e4, 1e4))
def test_wrapping_keeps_the_direction(angle):
    wrapped = g.wrap_angle(angle)
    assert -math.pi <= wrapped <= math.pi
    assert math.remainder(wrapped - angle, math.tau) == pytest.approx(0, abs=1e-9)


@seeded
@given(poses, poses)
def test_poses_behave_as_their_matrices(a, b):
    assert same(g.compose(a, b), matrix(a) @ matrix(b))
    assert same(g.inverse(a), np.linalg.inv(matrix(a)))
    assert same(g.compose(a, g.between(a, b)), b)


@seeded
@given(poses, st.lists(poses, min_size=1, max_size=4).map(np.array))
def test_the_forms_for_many_agree_with_those_for_one(one, many):
    points = many[:, :2].copy()
    for each, single in ((g.compose_each, g.compose), (g.between_each, g.between)):
        assert all(map(same, each(one[None], many), (single(one, pose) for pose in many)))
        assert all(map(same, each(many, one[None]), (single(pose, one) for pose in many)))
    moved = points @ matrix(one)[:2, :2].T + one[:2]
    assert g.transform_points(one, points) == pytest.approx(moved, abs=1e-8)
    assert g.transform_each(np.tile(one, (len(many), 1)), points) == pytest.approx(moved, abs=1e-8)


@seeded
@given(twists, st.floats(0.01, 1), st.sampled_from([-1.0, 1.0]))
def test_a_twist_moves_along_its_exponential_and_is_found_again(twist, duration, sign):
    duration *= sign
    generator = np.array([[0, -twist[2], twist[0]], [twist[2], 0, twist[1]], [0, 0, 0]])
    step = g.pose_after(twist, duration)
    assert same(step, expm(generator * duration))
    assert g.twist_of(step, duration) == pytest.approx(twist, abs=1e-7)


@seeded
@given(poses, poses, st.floats(0, 1))
def test_interpolation_meets_its_samples_and_turns_the_short_way(a, b, share):
    start, middle, end = g.interpolate_poses(
        np.array([4.0, 6.0]), np.array([a, b]), np.array([4.0, 4 + 2 * share, 6.0])
    )
    assert same(start, a)
    assert same(end, b)
    turned, whole = (abs(math.remainder(pose[2] - a[2], math.tau)) for pose in (middle, b))
    assert turned == pytest.approx(share * whole, abs=1e-8)
