from dataclasses import replace

import numpy as np
import pytest

from sweep_slam import map_recording, open_recording
from sweep_slam.evaluation.grid import grid_scores
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.map_server import read_map
from sweep_slam.outputs.tum import read_tum, tum_rows
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import Drive
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.saving import write_simulation
from sweep_slam.simulation.scenarios.indoors import room_walls
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import GridWorld, WallWorld, box


def test_each_beam_is_cast_from_where_the_robot_then_is():
    robot = replace(ROBOTS["waffle_pi"], mount=(0.0, 0.0, 0.1))
    robot = replace(robot, lidar=replace(robot.lidar, noise=(0.0, 0.0), dropout=0.0))
    drive = Drive(np.array([0.0, 1.0]), np.array([[0.0, 0, 0], [1.0, 0, 0]]))
    simulation = laser_simulation("wall", WallWorld(box(-9, -9, 3, 9)), drive, robot, 0)
    ranges = next(simulation.messages(["/scan"])).data.ranges
    # The last index is the oldest beam, and a direction with no return reads zero.
    assert ranges[[359, 0, 180]] == pytest.approx([3.0, 2.8, 0.0], abs=0.002)


def test_walls_and_their_grid_stop_beams_alike():
    walls, angles = WallWorld(room_walls()), np.linspace(0, 6.28, 200)
    beams = (np.tile([1.0, 1.0], (200, 1)), angles, 0 * angles, 9.0)
    errors = GridWorld(walls.raster((1, 1), 0.02)).cast(*beams) - walls.cast(*beams)
    assert np.percentile(np.abs(errors), 90) < 0.03


def test_a_written_bag_maps_to_its_truth(tmp_path):
    write_simulation(build_simulation("room", "burger"), tmp_path)
    with open_recording(tmp_path) as recording:
        assert "ROS 2" in recording.format
        result = map_recording(recording)
    errors = path_errors(tum_rows(result.stamps, result.poses), read_tum(tmp_path / "truth.tum"))
    assert errors["poses"] == len(result.stamps)
    assert errors["ate_m"]["rmse"] < 0.02
    assert grid_scores(result.map.grid, read_map(tmp_path / "truth_map.yaml"))["f1"] > 0.95
