"""Each of the paper's steps, against a known answer."""

import math

import cv2
import numpy as np
import pytest

from radar_fmt_slam.echoes import Landmarks, doppler_gains
from radar_fmt_slam.fourier_mellin import register, spectrum_of
from radar_fmt_slam.pose_chain import PoseChain
from radar_fmt_slam.velocity_votes import Velocity, cast_votes, intersect, ransac
from sweep_core.geometry import between, compose, inverse, pose_after, transform_points

POSTS = np.random.default_rng(0).uniform(-70, 70, (120, 2))
VAGUE = np.diag([12.0, 4.0, 0.3]) ** 2


def spectrum_from(pose, points=POSTS, speckle=0.0):
    x, y = (transform_points(inverse(np.array(pose, dtype=float)), points) * 2.56 + 255.5).T
    down, across = (np.exp(-((np.arange(512)[:, None] - at) ** 2) / 8) for at in (y, x))
    return spectrum_of(cv2.convertScaleAbs(100 * down @ across.T + speckle), 100.0)


@pytest.mark.parametrize("degrees", [0, 7.3, -88, 135.2, 180])
def test_registration_finds_any_turn_and_a_shift_finer_than_a_pixel(degrees):
    pose = np.array([9.3, -4.1, math.radians(degrees)])
    match = register(spectrum_from([0, 0, 0]), spectrum_from(pose))
    error = between(pose, match.pose)
    assert not match.failed
    assert np.hypot(*error[:2]) < 0.1
    assert abs(error[2]) < math.radians(0.15)


def test_registration_fails_on_another_place_and_on_nothing():
    here = spectrum_from([0, 0, 0])
    elsewhere = np.random.default_rng(1).uniform(-70, 70, (120, 2))
    assert register(here, spectrum_from([0, 0, 0], elsewhere), turns=3).failed
    assert register(here, spectrum_of(np.zeros((512, 512), np.uint8), 100.0)).failed


def test_the_peak_is_wide_along_a_street():
    along = np.linspace(-4, 4, 17)[:, None] * [1, 0]
    fences = (POSTS[:40, None] + along).reshape(-1, 2)
    first, second = np.random.default_rng(0).exponential(20, (2, 512, 512))
    old, new = spectrum_from([0, 0, 0], fences, first), spectrum_from([3, 1, 0], fences, second)
    match = register(old, new)
    assert match.covariance[0, 0] > 1.2 * match.covariance[1, 1]


def test_an_observation_corrects_the_whole_chain_and_an_absurd_one_is_refused():
    chain, step, noise = PoseChain(np.zeros(3)), np.array([5.0, 0, 0]), np.diag([1.0, 1.0, 1e-4])
    chain.augment(step, noise)
    chain.augment(step, noise)
    assert not chain.observe(0, np.array([30.0, 0, 0]), 1e-6 * np.eye(3))
    assert chain.observe(0, np.array([11.0, 0, 0]), 1e-6 * np.eye(3))
    assert chain.poses[:, 0] == pytest.approx([0, 5.5, 11], abs=1e-4)
    assert chain.covariance[3, 3] == pytest.approx(0.5, abs=1e-4)


def test_the_observations_derivative_is_right():
    chain = PoseChain(np.array([1.0, 2.0, 0.7]))
    chain.augment(np.array([5.0, -1.0, 0.4]), np.eye(3))
    step, rows = chain.relation(0)
    moved = [between(*(chain.poses + nudge.reshape(2, 3))) for nudge in 1e-6 * np.eye(6)]
    assert np.allclose((moved - step).T / 1e-6, rows, atol=1e-4)


def seen(posts, twist, start, beta=0.2):
    """Each post when a beam that turns once a second meets it, with its Doppler shift."""
    offsets, points = np.full(len(posts), 0.5), np.empty_like(posts)
    for _ in range(8):
        for i, offset in enumerate(offsets):
            points[i] = compose(inverse(pose_after(twist, start + offset)), np.r_[posts[i], 0])[:2]
        taken, offsets = offsets, np.arctan2(points[:, 1], points[:, 0]) % math.tau / math.tau
    beams = points / np.hypot(*points.T)[:, None]
    gains = doppler_gains(beams, np.full(len(posts), beta), np.zeros(2))
    covariances = np.tile(0.01 * np.eye(2), (len(posts), 1, 1))
    measured = points - beams * (gains @ twist)[:, None]
    return Landmarks(taken, measured, covariances, beams[:, :, None] * gains[:, None, :])


@pytest.mark.parametrize("twist", [(8.3, 0, 0), (6, 0, 0.35), (-5, 0, -0.1), (25, 1, 0.02)])
def test_votes_find_the_twist_from_nothing_though_a_third_move_together(twist):
    twist, posts = np.array(twist, dtype=float), POSTS[:60]
    later = posts + (np.arange(60) % 3 == 0)[:, None] * [7.0, 0.0]
    old, new, guess = seen(posts, twist, 0.0), seen(later, twist, 1.0), np.zeros(3)
    for prior in (VAGUE, 0.01 * VAGUE):
        belief = Velocity(guess, prior)
        votes = cast_votes(old, new, 1.0, belief, 1e-5 * VAGUE)
        guess, covariance = intersect(
            votes, ransac(votes, belief, 10_000, np.random.default_rng(0)), VAGUE
        )
    assert np.all(np.abs(guess - twist) < (0.05, 0.05, 0.002))
    # Forty agreeing votes are no surer than one.
    assert covariance[0, 0] > 0.005
