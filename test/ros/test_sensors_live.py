"""Several lasers, point clouds and corrections, over DDS."""

import json

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters

from benchmarks import faults
from sweep_slam import map_recording, open_recording
from sweep_slam.outputs.tum import read_tum
from sweep_slam.simulation.catalogue import build_simulation
from test.support.live import final_error, first_messages, room


def mapped_live(start_node, probe, folder, messages, **parameters):
    node = start_node("hector_mapping", {"node.output_folder": str(folder), **parameters})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    probe.feed(messages, poses)
    assert node.interrupt() == 0
    return poses, json.loads((folder / "run.json").read_text())


@pytest.mark.parametrize(
    ("robot", "topics"), [("corner_lasers", ["/scan", "/scan_rear"]), ("ring_lidar", ["/points"])]
)
def test_a_node_finds_its_robots_sensors(start_node, probe, tmp_path, robot, topics):
    simulation = build_simulation("room", robot)
    messages = first_messages(simulation, 70, sweep_topic=topics[0])
    poses, report = mapped_live(start_node, probe, tmp_path, messages)
    assert report["metrics"]["scan_topics"] == topics
    assert final_error(poses, simulation) < 0.03


def test_a_real_bag_in_two_halves_maps_as_the_whole(start_node, probe, tmp_path, data):
    with open_recording(data / "bags" / "tb3_lds02_mcap") as bag:
        held = list(bag.messages(["/scan", "/odom", "/tf", "/tf_static"]))
    mapped_live(start_node, probe, tmp_path, faults.halves()(held), **{"node.max_lag": 60.0})
    whole, split = map_recording(faults.Replay(held)), read_tum(tmp_path / "trajectory.tum")
    # Where DDS holds the first laser up, the second leads and adds poses of its own.
    split = split[np.abs(split[:, :1] - whole.stamps).argmin(axis=0)]
    assert np.abs(split[:, 0] - whole.stamps).max() < 1e-3
    assert np.hypot(*(whole.poses[:, :2] - split[:, 1:3]).T).max() < 0.02


def test_a_correction_is_made_live_and_its_file_serves_the_next_node(start_node, probe, tmp_path):
    messages = faults.laser_units(1000)(room(40))
    poses, first = mapped_live(start_node, probe, tmp_path / "a", messages)
    assert final_error(poses) < 0.03
    assert ["millimetres" in text for text in first["warnings"]] == [True]
    start_node("hector_mapping", {"params_file": str(tmp_path / "a" / "calibration.yaml")})
    answer = probe.call(GetParameters, "hector_mapping/get_parameters", names=["scan.range_scale"])
    assert answer.values[0].double_value == 0.001
