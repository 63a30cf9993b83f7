"""The simulated radar shows the effects that it claims to."""

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import Drive
from sweep_slam.simulation.radar import MOUNT, k2pi_source
from sweep_slam.simulation.radar_scene import Scene, Traffic

NONE = np.empty(0)
AHEAD = MOUNT[0]


def first_image(place, speed=0.0, section=5.0, walls=(), seed=0):
    traffic = Traffic(np.array([0j, 1]), NONE, NONE, NONE)
    walls = np.array(walls, dtype=complex).reshape(-1, 2)
    scene = Scene(np.array([place]), np.array([section]), np.array([0j]), walls, traffic)
    drive = Drive(np.array([0.0, 1.5]), np.array([[0, 0, 0], [1.5 * speed, 0, 0]], dtype=float))
    return next(k2pi_source(scene, drive, seed).messages()).data.data.reshape(120, -1)


def range_of(row):
    return 3.3 + 0.6 * row.argmax()


def test_an_echo_is_at_its_bearing_and_as_wide_as_the_beam():
    image = first_image(AHEAD + 30.3j, section=7.0).astype(int)
    assert range_of(image[30]) == pytest.approx(30.3)
    assert 6 < image[30, 45] - image[31, 45] < 18  # 3° off a 5° beam loses about 4 dB


def test_receding_lengthens_the_range_by_the_doppler_shift():
    behind = range_of(first_image(AHEAD - 30 + 0j, speed=9.0)[60])
    assert behind == pytest.approx(30 + 4.5 + 0.2667 * 9, abs=0.31)


def test_a_wall_hides_what_is_behind_it():
    hidden = first_image(AHEAD + 30.3j, walls=[(-5 + 10j, 5 + 10j)])
    assert hidden[30, 45] < 55 < first_image(AHEAD + 30.3j)[30, 45]


def test_a_strong_echo_has_a_ghost_at_twice_its_range():
    assert first_image(AHEAD + 20.25j, section=200.0)[30, 62] > 70


def test_the_course_is_two_and_a_half_kilometres_at_thirty_an_hour():
    drive = build_simulation("k2pi").drive
    length = np.hypot(*np.diff(drive.poses[:, :2], axis=0).T).sum()
    assert length == pytest.approx(2500, rel=0.01)
    assert 3.6 * length / drive.duration == pytest.approx(30, abs=0.5)


def test_a_laser_robot_is_refused():
    with pytest.raises(InputError, match="k2pi radar"):
        build_simulation("k2pi_short", "burger")
