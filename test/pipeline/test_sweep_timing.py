from dataclasses import replace

import numpy as np
import pytest

from sweep_slam import Mapper, load_settings
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.indoors import room_walls
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import WallWorld
from test.support.replay import with_headers

DRIVE = drive_through([(1, 0.9), (4, 0.9), (3.7, 3.4), (1.2, 3.3), (1, 0.9)], 0.4, 1.8)


def scans_of(overrides=None, late=0.0, drive=DRIVE, **lidar):
    robot = ROBOTS["waffle_pi"]
    robot = replace(robot, lidar=replace(robot.lidar, **lidar))
    simulation = laser_simulation("room", WallWorld(room_walls()), drive, robot, 0)
    mapper, placed = Mapper(load_settings(overrides=overrides)), []
    for message in simulation.with_transforms(["/scan", "/odom"]):
        if message.topic == "/scan":
            message = with_headers(message, lambda stamp: stamp + late)
        placed += mapper.push(message)
    return [tracked.sweep for tracked in placed]


@pytest.mark.parametrize(
    ("lidar", "first", "last"),
    [
        ({}, 0.0, -0.2),
        ({"time_increment": 0.0}, 0.0, -0.2),
        ({"reverse": False, "time_increment": None}, 0.0, 0.2),
        ({"duty": 0.0, "time_increment": 0.0}, 0.0, 0.0),
        ({"duty": 0.0, "time_increment": 0.2 / 360}, 0.0, 0.0),
    ],
    ids=str,
)
def test_the_true_beam_times_are_found(lidar, first, last):
    scans = scans_of(dropout=0.0, limits=(0.1, 9.0), **lidar)
    assert not scans[3].offsets.any()  # nothing is known while the robot stands still
    assert scans[-1].offsets[[0, -1]] == pytest.approx([first, last], abs=0.025)


def test_late_stamps_are_measured_against_odometry():
    # Two laps, so that scans follow the review that finds it.
    drive = drive_through([(1, 0.9), *[(4, 0.9), (3.7, 3.4), (1.2, 3.3), (1, 0.9)] * 2], 0.4, 1.8)
    offsets = scans_of(late=0.15, drive=drive, limits=(0.1, 9.0))[-1].offsets
    assert np.mean(offsets) == pytest.approx(-0.25, abs=0.025)


@pytest.mark.parametrize(("mode", "last"), [("forward", 0.2), ("reverse", -0.2), ("instant", 0.0)])
def test_a_named_timing_holds_from_the_first_scan(mode, last):
    scan = scans_of({"scan.timing": mode}, dropout=0.0, limits=(0.1, 9.0))[0]
    assert scan.offsets[[0, -1]] == pytest.approx([0.0, last], abs=0.002)
