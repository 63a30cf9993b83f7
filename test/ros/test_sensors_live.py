"""Several lasers, point clouds and corrections, over DDS."""

import json
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters

from benchmarks import faults
from sweep_slam import map_recording, open_recording
from sweep_slam.messages import IMU, ODOMETRY, stamp_of
from sweep_slam.outputs.tum import read_tum
from sweep_slam.simulation.catalogue import build_simulation
from test.support import lidar_topics
from test.support.live import final_error, first_messages, room
from test.support.replay import changed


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


def played(probe, messages):
    """Publish at the pace at which they were recorded."""
    lead = time.monotonic() - messages[0].arrival
    for message in messages:
        probe.wait_for(lambda: time.monotonic() > message.arrival + lead)  # noqa: B023
        probe.send(message)


def test_of_an_ousters_topics_the_cloud_and_the_imu_are_used(start_node, probe, tmp_path):
    messages = lidar_topics.ouster()
    clouds = [m for m in messages if m.topic == "/ouster/points"]
    cut = changed(clouds[30], data=clouds[30].data.data[:100])
    messages = [cut if m is clouds[30] else m for m in messages]
    camera, depths = lidar_topics.depth_camera()
    messages[0].data.transforms += camera.data.transforms
    messages = lidar_topics.in_order(messages, depths)
    # The driver's topics are best-effort. Its clouds stay reliable here, so that none is lost.
    for topic, kind in {m.topic: m.type for m in messages if m.topic.startswith("/ouster")}.items():
        probe.publisher(topic, kind, best_effort=topic != "/ouster/points")
    probe.publisher("/other/odom", ODOMETRY)
    unused = [probe.publisher(topic, IMU) for topic in ("/imu", "/other/imu")]
    node = start_node("hector_mapping", {"node.output_folder": str(tmp_path)})
    poses, states = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(Odometry, "state")
    own = [probe.publisher(m.topic, m.type) for m in messages]
    probe.wait_for(lambda: all(publisher.get_subscription_count() for publisher in own))
    probe.call(GetParameters, "hector_mapping/get_parameters", names=["backend"])
    played(probe, messages)

    probe.wait_for(lambda: poses and stamp_of(poses[-1]) > stamp_of(clouds[-2].data))
    unused.append(probe.publisher(depths[0].topic, depths[0].type))
    probe.wait_for(lambda: not any(publisher.get_subscription_count() for publisher in unused))
    assert node.interrupt() == 0
    metrics = json.loads((tmp_path / "run.json").read_text())["metrics"]
    assert metrics["scan_topics"] == ["/ouster/points"]
    assert metrics["malformed_messages"] == {"/ouster/points": 1}
    assert states, "only an IMU gives them"
    assert "began late" not in node.log
    assert final_error(poses, lidar_topics.SIMULATION) < 0.03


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
