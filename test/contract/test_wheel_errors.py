"""The one estimate of the wheels' errors, where the scans cannot say how far the robot went."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import faults
from sweep_slam import map_recording
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS, Wheels
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import WallWorld, box
from test.support.replay import LASER_BACKENDS, Replay, position_errors


def driven(walls, route):
    """By a Waffle Pi, whose laser reaches 3.5 m, with true wheels."""
    robot = replace(ROBOTS["waffle_pi"], wheels=Wheels(scale=1.0, turn_scale=1.0, drift=0.0))
    drive = drive_through(route, 0.5, 1.0)
    simulation = laser_simulation("wheels", WallWorld(np.vstack(walls)), drive, robot, 0)
    return simulation, Replay(simulation.messages(["/scan", "/odom", "/tf_static"]))


@cache
def corridor():
    """Of 40 m, with cupboards in its first 10."""
    cupboards = [box(x, 0, x + 0.5, 0.3) for x in (1.5, 3.4, 4.9, 6.6, 9)]
    return driven([box(0, 0, 44, 2), *cupboards], [(0.5, 1), (40, 1)])


@cache
def ring():
    return driven(
        [box(0, 0, 22, 9), box(2, 2, 20, 7), box(2.5, 0, 3, 0.3)],
        [(1, 1), (21, 1), (21, 8), (1, 8), (1, 1), (5, 1)],
    )


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_small_error_of_scale_is_learnt_before_the_walls_go_bare(backend):
    simulation, recording = corridor()
    result = map_recording(recording.changed(faults.odometry_scaled(distance=1.05)), backend)
    assert position_errors(simulation, result)[-1] < 0.3
    scale, deviation = result.report["metrics"]["wheel_errors"]["distance_scale"]
    assert abs(scale - 1 / 1.05) < 2 * deviation < 0.02


@pytest.mark.parametrize("backend", ["hector", "fastslam"])
def test_a_loops_error_goes_where_the_wheels_slipped(backend):
    simulation, recording = ring()
    result = map_recording(recording.changed(faults.odometry_at_times(0.12, 0.05, 1.6)), backend)
    assert position_errors(simulation, result).max() < 0.5
