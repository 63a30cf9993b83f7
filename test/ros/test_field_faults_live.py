"""The inputs that break other SLAM packages, sent to live nodes."""

import json
from functools import partial

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.srv import GetMap
from scipy.spatial import cKDTree
from tf2_msgs.msg import TFMessage

from sweep_core.geometry import between
from sweep_core.maps import OCCUPIED
from sweep_slam import message_builders as builders
from sweep_slam.backends import backends
from sweep_slam.messages import IMAGE, LASER_SCAN, Message, stamp_of
from sweep_slam.simulation.catalogue import build_simulation
from test.support.live import (
    ROOM,
    final_error,
    first_messages,
    links,
    parted,
    planar,
    raster,
    rename_frames,
    room,
    stamped_parts,
)
from test.support.replay import LASER_BACKENDS, spinning


def wall_distances(points):
    truth = ROOM.world.raster(ROOM.drive.poses[0])
    return cKDTree(truth.centres(truth.cells == OCCUPIED)).query(points)[0]


def spoil(messages):
    """Give a simulated TurtleBot3, whose beam times are already wrong, a bad driver too."""
    rng = np.random.default_rng(0)
    rename_frames(messages, lambda frame: f"/{frame}")
    mount = next(m for m in messages if m.topic == "/tf_static").data.transforms[0]
    mount.transform.rotation = builders.build("geometry_msgs/msg/Quaternion", 1.0, 0.0, 0.0, 0.0)
    scans = [message.data for message in messages if message.type == LASER_SCAN]
    for scan in scans:
        # Upside down, the same beams have the opposite bearings.
        scan.angle_min, scan.angle_increment = -scan.angle_min, -scan.angle_increment
        scan.ranges = scan.ranges[: len(scan.ranges) - rng.integers(4)].copy()
        scan.ranges[rng.integers(len(scan.ranges), size=4)] = (0.0, np.nan, -np.inf, 65.535)
        scan.range_min = 0.0
    return messages


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_faulty_best_effort_driver_is_mapped_and_a_looping_bag_loses_nothing(
    start_node, probe, tmp_path, backend
):
    node = start_node(backends()[backend].executable, {"backend": backend})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    probe.feed(spoil(room(150)), poses, best_effort=True)
    assert final_error(poses) < 0.12
    grid = raster(probe.call(GetMap, "dynamic_map").map)
    walls = grid.centres(grid.cells == OCCUPIED) + np.array([1.0, 0.9])  # the robot starts there
    assert len(walls) > 200 and np.mean(wall_distances(walls) > 0.25) < 0.02

    probe.feed(spoil(room(45)), poses)
    assert final_error(poses[150:]) < 0.1
    assert node.log.count("as when a bag loops") == 1
    assert node.interrupt() == 0
    (report,) = tmp_path.glob("ros_home/sweep_slam/*/pass-1/run.json")
    assert json.loads(report.read_text())["scans"] == 150


@pytest.mark.parametrize("backend", LASER_BACKENDS)
@pytest.mark.parametrize(
    ("simulate", "tolerance"),
    [(spinning, 0.15), (lambda: build_simulation("bare_corridor"), 0.8)],
    ids=["spinning", "bare corridor"],
)
def test_hard_motion_is_followed(start_node, probe, backend, simulate, tolerance):
    simulation = simulate()
    start_node(backends()[backend].executable, {"backend": backend})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    probe.feed(list(simulation.messages(["/tf_static", "/scan", "/odom"])), poses)
    error = between(between(*simulation.drive.poses[[0, -1]]), planar(poses[-1]))
    assert np.hypot(*error[:2]) < tolerance  # the corridor's odometry ends 2.2 m off
    assert abs(error[2]) < 0.1


def test_stamps_that_repeat_step_back_or_are_zero_keep_the_map(start_node, probe):
    node = start_node(parameters={"scan.timing": "instant"})
    poses, messages = probe.listen(PoseWithCovarianceStamped, "pose"), room(55, ["/scan"])
    for number, stamp in {20: stamp_of(messages[19].data), 30: messages[28].arrival, 40: 0}.items():
        messages[number].data.header.stamp = builders.header(stamp, "").stamp
    probe.feed(messages, poses)
    assert [stamp_of(pose) for pose in poses] == [stamp_of(scan.data) for scan in messages]
    assert final_error(poses) < 0.1
    assert "starts again" not in node.log


def test_a_missing_mount_and_clocks_months_apart_are_said_once(start_node, probe):
    node = start_node()
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    messages = room(100, ["/scan", "/odom", "/tf"])
    for part in (part for m in messages if m.type != LASER_SCAN for part in stamped_parts(m)):
        part.header.stamp.sec -= 90 * 86_400
    probe.feed(messages, poses)
    assert final_error(poses) < 0.2  # the laser is taken to be 6 cm from where it is
    assert node.log.count("There is no transform from 'base_footprint' to 'base_scan'") == 1
    assert node.log.count("clock is 90.0 days") == 1
    # It is composed with the odometry, so it must be on that clock.
    assert stamp_of(probe.wait_for(lambda: links(tf, "map", "odom"))[-1]) < stamp_of(poses[0]) - 1e6


@pytest.mark.parametrize("tf_is_shared", [True, False])
def test_two_robots_with_one_parameter_file_keep_apart(start_node, probe, tmp_path, tf_is_shared):
    file = tmp_path / "both.yaml"
    file.write_text("hector_mapping:\n  ros__parameters:\n    map: {resolution: 0.1}\n")
    robots = {"one": build_simulation("room"), "two": build_simulation("office")}
    nodes = [start_node("hector_mapping", {"params_file": file}, n, ready=False) for n in robots]
    streams, poses, tf = [], {}, {}
    for (name, simulation), node in zip(robots.items(), nodes):
        node.wait_for_log("Ready")
        messages = first_messages(simulation, 80)
        if tf_is_shared:
            rename_frames(messages, lambda frame: f"{name}/{frame}")  # noqa: B023
        shared = ("/tf", "/tf_static") if tf_is_shared else ()
        messages = [
            m if m.topic in shared else m._replace(topic=f"/{name}{m.topic}") for m in messages
        ]
        poses[name] = probe.listen(PoseWithCovarianceStamped, f"/{name}/pose")
        tf[name] = probe.listen(TFMessage, "/tf" if tf_is_shared else f"/{name}/tf")
        probe.connect(messages, f"/{name}")
        streams.append((name, parted(messages, 40)))
    for half in (0, 1):
        for name, halves in streams:
            probe.feed(halves[half], poses[name])

    for name, simulation in robots.items():
        assert len(poses[name]) == 80 and final_error(poses[name], simulation) < 0.1
        odom = f"{name}/odom" if tf_is_shared else "odom"
        assert probe.wait_for(partial(links, tf[name], "map", odom))  # it is sent on a timer
        grids = probe.listen(OccupancyGrid, f"/{name}/map", latched=True)
        assert probe.wait_for(grids.copy)[0].info.resolution == pytest.approx(0.1)
    assert np.hypot(*(planar(poses["one"][-1]) - planar(poses["two"][-1]))[:2]) > 0.5
    assert not any("Another node" in node.log for node in nodes)


def test_a_radar_image_of_unknown_geometry_is_explained_and_the_node_lives_on(start_node, probe):
    node = start_node("radar_fmt_slam")
    pixels = np.zeros(360 * 100, np.uint8)
    image = builders.build(IMAGE, builders.header(5.0, "radar"), 360, 100, "mono8", 0, 100, pixels)
    message = Message("/Navtech/Polar", IMAGE, 5.0, image)
    probe.connect([message])
    probe.send(message)
    node.wait_for_log("radar.bin_size")
    assert "radar.bin_size" in probe.diagnostics()["message"]
    assert node.interrupt() == 0
